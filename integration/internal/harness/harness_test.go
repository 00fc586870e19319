package harness

import (
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func TestMain(m *testing.M) { Main(m) }

// The values are those of Pusher's documentation.
func TestPusherSigningMatchesThePublishedVectors(t *testing.T) {
	hub := &Hub{Endpoint: Endpoint{Addr: "127.0.0.1:1"}, AppID: "3", Key: "278d425bdf160c739803", Secret: "7ad3773142a6692b25b8"}
	body := `{"name":"foo","channels":["project-3"],"data":"{\"some\":\"data\"}"}`
	request := hub.PusherRequest(http.MethodPost, "/events", map[string]string{"auth_timestamp": "1353088179"}, body)
	for got, want := range map[string]string{
		request.URL.Query().Get("auth_signature"):     "da454824c97ba181a32ccc17a72625ba02771f50b50e1e7430e47a1f3f457e6c",
		hub.PusherAuth("1234.1234", "private-foobar"): hub.Key + ":58df8b0c36d6982b82c3ecf6b4662e34fe8c25bba48f5369f135bf843651c3a4",
	} {
		if got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestLogChecksFindCrashesAndSecrets(t *testing.T) {
	const clean = `{"level":"info","msg":"refused","reason":"the token has expired"}` + "\n"
	secrets := secretsOf(parseDocument(t, `
access_keys: `+AccessKey+`
redis: {url: "redis://:redis%20password@127.0.0.1"}
hubs: {chat: {pusher: {secret: the-first-secret, extra_keys: [{key: k, secret: the-second-secret}]}}}`))
	if findCrash(clean) != "" || findLeak(clean, secrets) != "" {
		t.Error("a clean log fails")
	}
	for _, crash := range []string{"WARNING: DATA RACE", "panic: boom", "fatal error: concurrent map writes", "http: panic serving"} {
		if findCrash(crash) == "" || findCrash(clean+crash) == "" {
			t.Errorf("%q passes", crash)
		}
	}
	for _, secret := range []string{AccessKey, "redis password", "the-first-secret", "the-second-secret", Token("key", "audience", nil)} {
		if findLeak(clean+`{"url":"/?x=`+secret+`"}`, secrets) == "" {
			t.Errorf("%q passes", secret)
		}
	}
}

// The real dialler and resolver are replaced beneath the guard, so nothing is reached even if it fails.
func TestGuardEndsAScriptThatDialsAnythingButLoopback(t *testing.T) {
	mock := filepath.Join(t.TempDir(), "mock.cjs")
	must(t, os.WriteFile(mock, []byte(`
		const passed = () => { console.log("passed the guard"); process.exit(0); };
		require("node:net").Socket.prototype.connect = passed;
		require("node:dns").lookup = passed;`), 0o600))
	for _, call := range []string{
		`require("node:net").connect(1234, "HOST")`,
		`require("node:https").get("https://HOST:1234")`,
		`fetch("http://HOST:1234")`,
		`require("node:dns").lookup("HOST", () => {})`,
	} {
		for host, want := range map[string]string{"127.0.0.1": "passed the guard", "vendor.invalid": "loopback guard:"} {
			source := strings.ReplaceAll(call, "HOST", host)
			node := Spawn(t, exec.Command("node", "--require", mock, "--require", scriptPath("guard.cjs"), "--eval", source))
			if node.Wait(t); !strings.Contains(node.Output(), want) {
				t.Errorf("%s printed %q, want %q", source, node.Output(), want)
			}
		}
	}
}

func TestEachSDKOfAScriptReachesTheGivenHub(t *testing.T) {
	hub := Start(t, Options{Hubs: map[string]string{
		"chat": "pusher: {}\nazure: {}\ntps: {}\ntopics: [{match: 'news.{user}'}]",
	}}).Nodes[0].Hub(t, "chat")
	script := StartScript(t, Script{Hubs: []*Hub{hub}, Source: `
		import * as harness from "#harness";
		const [hub] = harness.hubs;
		const got = [];
		const channel = await harness.pusherSubscribe(harness.pusherClient(hub, { member: { user_id: "ann" } }), "presence-room");
		channel.bind("event", () => got.push("pusher"));
		const azure = await harness.azureClient(hub);
		azure.on("group-message", () => got.push("azure"));
		await azure.start();
		await azure.joinGroup("group");
		const tps = await harness.tpsClient(hub);
		tps.onMessage(() => got.push("tps"));
		await new Promise((resolve) => { tps.onConnect(resolve); tps.connect(); });
		tps.listen("news.ann", harness.tpsToken(hub, { sub: "ann" }));
		const service = harness.azureService(hub);
		await harness.until("the LISTEN", () => service.groupExists("news.ann"));

		await harness.pusherServer(hub).trigger("presence-room", "event", {});
		await service.group("group").sendToAll({});
		await harness.publish(hub, await harness.told(), "{}");
		await harness.until("three messages", () => got.length === 3);
		harness.report("got", got.sort().join());
		harness.finish();`})
	script.Tell("news.ann")
	if got := script.AwaitReport("got").Str; got != "azure,pusher,tps" {
		t.Errorf("messages reached %s", got)
	}
	script.Finish()
}
