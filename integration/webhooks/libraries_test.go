package webhooks

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	cloudevents "github.com/cloudevents/sdk-go/v2"
	cehttp "github.com/cloudevents/sdk-go/v2/protocol/http"

	"manifold/integration/internal/harness"
)

func TestAzuresExpressLibraryServesAzuresClient(t *testing.T) {
	t.Parallel()
	script := harness.StartScript(t, harness.Script{File: "testdata/express.js"})
	backend := "http://127.0.0.1:" + script.AwaitReport("port").String()
	cluster := harness.Start(t, harness.Options{Nodes: 2, Config: "public_url: https://rt.example.com:8443", Hubs: map[string]string{
		"chat": fmt.Sprintf(`{azure: {}, handlers: [{url: "%s/api/webpubsub/hubs/{hub}/", system_events: [connect, connected, disconnected], user_events: "*"}]}`, backend),
	}})
	var hubs []harness.Object
	for _, hub := range cluster.Hub(t, "chat") {
		hubs = append(hubs, harness.Object{"name": hub.Name, "connectionString": hub.ConnectionString()})
	}
	script.Tell(hubs)
	script.Finish()
}

var goSDK = newApp("gosdk")

func TestCloudEventsGoSDKTakesEveryEvent(t *testing.T) {
	t.Parallel()
	protocol, err := cloudevents.NewHTTP(cehttp.WithDefaultOptionsHandlerFunc([]string{http.MethodPost}, 100, []string{publicHost}, false))
	if err != nil {
		t.Fatal(err)
	}
	var mutex sync.Mutex
	events := map[string]cloudevents.Event{}
	handler, err := cloudevents.NewHTTPReceiveHandler(context.Background(), protocol, func(event cloudevents.Event) {
		mutex.Lock()
		defer mutex.Unlock()
		events[fmt.Sprint(event.Extensions()["protocol"], " ", strings.TrimPrefix(event.Type(), "azure.webpubsub."))] = event
	})
	if err != nil {
		t.Fatal(err)
	}
	goSDK.Handle("OPTIONS /", protocol.OptionsHandler)
	goSDK.Handle("POST /", handler.ServeHTTP)
	await := func(name string) (event cloudevents.Event) {
		t.Helper()
		harness.Until(t, name, func() (found bool) {
			mutex.Lock()
			defer mutex.Unlock()
			event, found = events[name]
			return found
		})
		if err := event.Validate(); err != nil || event.Time().IsZero() || event.Extensions()["hub"] != "gosdk" {
			t.Errorf("%s is %v (%v)", name, event, err)
		}
		return event
	}

	hubs := goSDK.hubs(t)
	azure, pusher, tps := hubs[0].Azure(harness.AzureJSON, harness.AzureUser("ann")), hubs[1].Pusher(), hubs[1].TPS()
	if ack := azure.Request(harness.Object{"type": "event", "event": "upload", "dataType": "binary", "data": []byte{0, 255}}); !ack.Has("success", "true") {
		t.Fatal(ack)
	}
	if event := await("azure user.upload"); !slices.Equal(event.Data(), []byte{0, 255}) ||
		event.DataContentType() != "application/octet-stream" || event.Extensions()["userid"] != "ann" {
		t.Errorf("got %v", event)
	}
	pusher.Subscribe("private-room")
	pusher.Send(harness.Object{"event": "client-typing", "channel": "private-room", "data": harness.Object{"n": 7}})
	var data struct{ N int }
	if event := await("pusher user.client-typing"); event.DataAs(&data) != nil || data.N != 7 || event.Extensions()["topic"] != "private-room" {
		t.Errorf("got %v", event)
	}

	for name, socket := range map[string]*harness.Socket{"azure": azure.Socket, "pusher": pusher.Socket, "tps": tps.Socket} {
		socket.Close()
		for _, event := range []string{"connect", "connected", "disconnected"} {
			await(name + " sys." + event)
		}
	}
}

// aspNet makes the checks that Microsoft.Azure.WebPubSub.AspNetCore makes when it is given a connection
// string, and answers connect as that does: with JSON and no Content-Type.
func aspNet(hub, host, key string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		knownOrigin := slices.Contains(strings.Split(r.Header.Get("WebHook-Request-Origin"), ","), host)
		signed := slices.ContainsFunc(strings.Split(r.Header.Get("ce-signature"), ","), func(signature string) bool {
			return strings.EqualFold(signature, "sha256="+harness.HMAC(key, r.Header.Get("ce-connectionId")))
		})
		switch {
		case r.Header.Get("ce-awpsversion") == "":
			w.WriteHeader(http.StatusNotFound)
		case r.Method == http.MethodOptions && knownOrigin:
			w.Header().Set("WebHook-Allowed-Origin", "*")
		case r.Method == http.MethodOptions, !strings.EqualFold(r.Header.Get("ce-hub"), hub):
			w.WriteHeader(http.StatusBadRequest)
		case !knownOrigin || !signed:
			reply(w, http.StatusUnauthorized, "", "Signature validation failed.")
		case r.Header.Get("ce-eventName") == "connect":
			var body struct {
				Claims, Query      map[string][]string
				Subprotocols       []string
				ClientCertificates []struct{ Thumbprint string }
			}
			if json.Unmarshal([]byte(bodyOf(r)), &body) != nil || body.Claims == nil || body.Query == nil || body.Subprotocols == nil || body.ClientCertificates == nil {
				w.WriteHeader(http.StatusInternalServerError)
				return
			}
			reply(w, http.StatusOK, "", `{"userId":"checked","groups":null,"subprotocol":null,"roles":null}`)
		case r.Header.Get("Content-Type") == "text/plain":
			reply(w, http.StatusOK, "text/plain; charset=utf-8", "ack")
		}
	}
}

var dotNet, wrongKey, wrongHost = newApp("dotnet"), newApp("wrongkey"), newApp("wronghost")

func TestReceiverThatChecksOriginAndSignatureAsASPNETDoes(t *testing.T) {
	t.Parallel()
	// The secondary key is enough, as in the middle of a rotation.
	dotNet.Handle("/", aspNet("DotNet", publicHost, harness.SecondaryKey))
	for _, hub := range dotNet.hubs(t) {
		client := hub.Azure(harness.AzureJSON, nil)
		if !client.Connected.Has("userId", "checked") {
			t.Errorf("got %v", client.Connected)
		}
		raise(t, client, "hello", "", true)
		client.Expect("data", "ack")
		hub.Pusher().Ping()
		hub.TPS().Ping()
	}

	wrongKey.Handle("/", aspNet(wrongKey.name, publicHost, "another key"))
	hub := wrongKey.hubs(t)[0]
	hub.Refused(t, hub.AzurePath(nil), jsonClient).Expect(t, http.StatusUnauthorized)

	wrongHost.Handle("/", aspNet(wrongHost.name, "other.example.com", harness.AccessKey))
	hub = wrongHost.hubs(t)[0]
	hub.Refused(t, hub.AzurePath(nil), jsonClient).Expect(t, http.StatusInternalServerError)
	shared.Get(t).AwaitLog(t, "webhook validation failed", `"wronghost"`, "answered OPTIONS with 400", publicHost)
}
