package faults

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"manifold/integration/internal/harness"
	"manifold/integration/internal/traffic"
)

// bystanders are the healthy clients and publishers of a node that others abuse.
type bystanders struct {
	t         *testing.T
	node      *harness.Node
	hub       *harness.Hub
	run       *traffic.Run
	publisher *traffic.Publisher
}

func startBystanders(t *testing.T, options harness.Options) *bystanders {
	options.Config += nodeTimeoutOf(time.Minute)
	node := start(t, options).Nodes[0]
	b := &bystanders{t: t, node: node, hub: node.Hub(t, busyHub), run: traffic.New(t)}
	b.publisher = b.run.Publish(b.hub, publishInterval)
	b.run.SubscribeEach(b.hub)
	b.run.Flow()
	return b
}

// expectService checks that messages flow, and that the health checks and the publish APIs answer
// on new connections.
func (b *bystanders) expectService() {
	b.t.Helper()
	b.run.Flow()
	for request, status := range map[*http.Request]int{
		b.hub.Request(http.MethodGet, "/healthz", "", ""):                             http.StatusOK,
		b.hub.Request(http.MethodGet, "/readyz", "", ""):                              http.StatusOK,
		b.hub.TriggerRequest("other", "event", ""):                                    http.StatusOK,
		b.hub.PublishRequest("other", "", "text/plain", "text"):                       http.StatusAccepted,
		b.hub.AzureRequest(http.MethodPost, "/groups/other/:send", "text/plain", "x"): http.StatusAccepted,
	} {
		harness.At(b.t, b.node.Addr).Do(b.t, request).Expect(b.t, status)
	}
}

func (b *bystanders) expectUnharmed() {
	b.t.Helper()
	b.run.Finish()
	expectUndisturbed(b.t, b.run.Subscribers)
	if failures := b.publisher.Failures(); failures > 0 {
		b.t.Errorf("%d publishes failed", failures)
	}
}

// subscribers counts those of a topic, of every protocol.
func (b *bystanders) subscribers(topic string) int {
	info := b.hub.PusherAPI(http.MethodGet, "/channels/"+topic, map[string]string{"info": "subscription_count"}, "")
	return int(info.Expect(b.t, http.StatusOK).Get("subscription_count").Int())
}

func (b *bystanders) dialTCP() net.Conn {
	connection, err := net.Dial("tcp", b.node.Addr)
	if err != nil {
		b.t.Fatal(err)
	}
	b.t.Cleanup(func() { _ = connection.Close() })
	return connection
}

func TestClientsThatNeverReadAreDroppedAlone(t *testing.T) {
	t.Parallel()
	b := startBystanders(t, harness.Options{
		Config: "limits: {max_backlog_bytes: 10MiB}\n",
		Hubs:   map[string]string{busyHub: strings.Replace(traffic.HubConfig, "tps: {}", "tps: {max_backlog: 80}", 1)},
	})
	stalled := func(path, subprotocol string) *harness.Socket {
		return b.hub.Dial(t, path, harness.DialOptions{Stalled: true, Subprotocols: strings.Fields(subprotocol)})
	}
	azurePath := b.hub.AzurePath(harness.AzureUser("ann", "flood"))
	deaf := []*harness.Socket{
		stalled(b.hub.PusherPath(), ""), stalled(b.hub.TPSPath(), ""), stalled(azurePath, harness.AzureJSON), stalled(azurePath, ""),
	}
	deaf[0].Send(b.hub.PusherSubscribe("", "flood", ""))
	deaf[1].Send(harness.TPSRequest("LISTEN", "", "", "flood"))
	reader := b.hub.Azure(harness.AzureJSON, harness.AzureUser("bob", "flood"))
	harness.Until(t, "all to subscribe", func() bool { return b.subscribers("flood") == len(deaf)+1 })

	padding, sent := strings.Repeat("x", 128<<10), 0
	flood := func() {
		b.hub.Publish("flood", fmt.Sprintf(`{"n":%d,"padding":"%s"}`, sent, padding))
		reader.Expect("data.n", fmt.Sprint(sent))
		sent++
	}
	// This is more than the kernel's buffers take, and less than either limit on the backlog.
	for sent*len(padding) < 8<<20 {
		flood()
	}
	b.expectService()
	if left := b.subscribers("flood") - 1; left != len(deaf) {
		t.Fatalf("by the time the others were served, only %d of %d clients that never read were left", left, len(deaf))
	}
	for b.subscribers("flood") > 1 {
		if sent == 500 {
			t.Fatalf("clients that have read none of %d MiB are still subscribed", sent*len(padding)>>20)
		}
		flood()
	}
	b.expectService()
	for _, socket := range deaf {
		socket.StartReading()
		socket.AwaitClose()
	}
	reader.Ping()
	b.expectUnharmed()
}

func TestTrickledHandshakesAreCutOff(t *testing.T) {
	t.Parallel()
	b := startBystanders(t, harness.Options{Config: "limits: {handshake_timeout: 8s}\n"})
	var cutOff atomic.Int64
	var tricklers sync.WaitGroup
	defer tricklers.Wait()
	for range 100 {
		connection := b.dialTCP()
		tricklers.Go(func() {
			_, _ = io.WriteString(connection, "GET /tps/busy HTTP/1.1\r\nHost: localhost\r\nX-Slow: ")
			for deadline := time.Now().Add(harness.Patience); time.Now().Before(deadline); {
				_, _ = io.WriteString(connection, "z")
				_ = connection.SetReadDeadline(time.Now().Add(300 * time.Millisecond))
				if _, err := io.Copy(io.Discard, connection); !errors.Is(err, os.ErrDeadlineExceeded) {
					cutOff.Add(1)
					return
				}
			}
			t.Error("a trickled handshake was never cut off")
		})
	}
	b.expectService()
	if gone := cutOff.Load(); gone > 0 {
		t.Errorf("the others were served only after %d trickled handshakes had been cut off", gone)
	}
	tricklers.Wait()
	b.expectUnharmed()
}

func TestFloodsOfFramesAreReadSlowly(t *testing.T) {
	t.Parallel()
	const limit = 200
	b := startBystanders(t, harness.Options{Config: fmt.Sprintf("limits: {frames_per_second: %d}\n", limit)})
	began := time.Now()
	listener := b.hub.TPS()
	listener.Listen("", "other")
	floods := map[*harness.Socket]string{
		b.hub.Pusher().Socket:                      `{"event":"pusher:ping","data":{}}`,
		b.hub.Azure(harness.AzureJSON, nil).Socket: `{"type":"ping"}`,
		listener.Socket:                            `{"type":"PING"}`,
	}
	var flooders sync.WaitGroup
	for socket, frame := range floods {
		flooders.Go(func() {
			for sent := 0; sent < 100*limit && socket.TrySend(frame) == nil; sent++ {
			}
		})
	}
	b.expectService()
	for socket, frame := range floods {
		var last harness.Frame
		for range 4 * limit {
			last = socket.Next()
		}
		// A second's worth may pass at once.
		if took := last.At.Sub(began); took < 2*time.Second {
			t.Errorf("%d of %s were answered in %v", 4*limit, frame, took)
		}
		socket.Drop()
	}
	flooders.Wait()
	b.expectUnharmed()
}

const fileLimit = 400

func TestWebSocketsCannotTakeTheLastDescriptors(t *testing.T) {
	t.Parallel()
	b := startBystanders(t, harness.Options{MaxFiles: fileLimit})
	path := b.hub.AzurePath(nil)
	var admitted []*harness.Socket
	for range 2 * fileLimit {
		socket, response, err := b.hub.TryDial(t, path, harness.DialOptions{})
		if err == nil {
			t.Cleanup(socket.Drop)
			admitted = append(admitted, socket)
		} else if response.Status != http.StatusServiceUnavailable && response.Status != http.StatusTooManyRequests {
			t.Fatalf("after %d clients: %v: %v", len(admitted), err, response)
		}
	}
	if len(admitted) < fileLimit/4 {
		t.Errorf("only %d clients fit in %d descriptors", len(admitted), fileLimit)
	}
	b.expectService()

	for _, socket := range admitted {
		socket.Drop()
	}
	harness.Eventually(t, func() error {
		socket, _, err := b.hub.TryDial(t, path, harness.DialOptions{})
		if err == nil {
			socket.Drop()
		}
		return err
	})
	b.expectUnharmed()
}

func TestSilentConnectionsCannotTakeTheLastDescriptors(t *testing.T) {
	t.Parallel()
	// They would hold their descriptors for longer than the test waits.
	b := startBystanders(t, harness.Options{MaxFiles: fileLimit, Config: "limits: {handshake_timeout: 10m}\n"})
	for range 2 * fileLimit {
		b.dialTCP()
	}
	b.expectService()
	b.run.Finish()
	expectUndisturbed(t, b.run.Subscribers)
}
