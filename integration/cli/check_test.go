package cli_test

import (
	"fmt"
	"net/http"
	"testing"

	"manifold/integration/internal/harness"
	"manifold/internal/redistest"
	"manifold/internal/testproc"
)

const withKey = "access_keys: " + harness.AccessKey + "\n"

func TestCheckPrintsDefaultsAndMasksSecrets(t *testing.T) {
	t.Parallel()
	term := newTerminal(t, "SECRET=hunter2", "MANIFOLD_REDIS_URL=redis://:hunter2@"+testproc.Address(t))
	term.write("m.yaml", "\ufeff"+withKey+"hubs:\r\n  chat:\r\n    pusher: {app_id: 007, key: k, secret: ${SECRET}}\r\n")
	printed := term.succeed("check", "-c", "m.yaml")
	expectText(t, printed, `app_id: "007"`, "secret: '********'", "node_timeout: 10s", "listen: "+term.address)
	expectNoText(t, printed, "hunter2", harness.AccessKey)
	if printed := term.succeed("check", "-c", "m.yaml", "--quiet"); printed != "" {
		t.Errorf("--quiet printed %q", printed)
	}
}

func TestCheckNamesEachMistake(t *testing.T) {
	t.Parallel()
	term := newTerminal(t)
	term.write("manifold.yaml", "access_keys: ${KEY}\nhubs:\n  chat:\n    pusher:\n      client_event: true\n")
	expectText(t, term.fail(1, "check"),
		"manifold.yaml:1: access_keys[0]: the variable KEY is not set",
		`manifold.yaml:5: hubs.chat.pusher: unknown key "client_event" (did you mean "client_events"?)`)

	one, other := testproc.NewCertificate(t, "one"), testproc.NewCertificate(t, "other")
	term.write("manifold.yaml", fmt.Sprintf(withKey+"tls: {cert_file: %q, key_file: %q, client_certificates: optional, client_ca_file: manifold.yaml}", one.CertFile, other.KeyFile))
	expectText(t, term.fail(1, "check"), "tls.cert_file and tls.key_file: ", "does not match", "tls.client_ca_file: manifold.yaml holds no PEM certificate")
}

func TestCheckConnectNamesWhatItDidNotTry(t *testing.T) {
	t.Parallel()
	term, backend := newTerminal(t), harness.NewReceiver(t)
	term.write("manifold.yaml", fmt.Sprintf(withKey+`
hubs:
  chat:
    tps: {validate_url: %[1]q}
    pusher: {app_id: 1, key: k, secret: s, webhooks: [{url: %[1]q}, {url: %[1]q}]}`, backend.URL+"?code=hunter2"))
	report := term.finish(term.start("check", "--connect", "-q"), 0).Output()
	expectText(t, report, "hubs.chat.tps.validate_url: not tried",
		"hubs.chat.pusher.webhooks[0]: not tried", "hubs.chat.pusher.webhooks[1]: not tried")
	expectNoText(t, report, "hunter2")
	if requests := backend.All(nil); len(requests) != 0 {
		t.Errorf("the backend got %d requests", len(requests))
	}
}

func TestCheckConnectTriesRedisAndEachHandler(t *testing.T) {
	t.Parallel()
	redis, backend := redistest.Start(t, redistest.Options{Password: "hunter2"}), harness.NewReceiver(t)
	backend.Handle("/broken/", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) })
	term := newTerminal(t)
	write := func(redisURL, firstHandler string) {
		term.write("manifold.yaml", fmt.Sprintf(withKey+`
redis: {url: %q}
hubs:
  chat:
    azure:
    handlers:
      - {url: "%s/{event}?code=hunter2", system_events: connect}
      - {url: "%s/{hub}/{event}", user_events: "*"}`, redisURL, firstHandler, backend.URL))
	}

	write(redis.URL(), backend.URL+"/sound")
	term.succeed("check")
	if requests := backend.All(nil); len(requests) != 0 {
		t.Errorf("without --connect, the handlers got %d requests", len(requests))
	}
	report := term.finish(term.start("check", "--connect"), 0).Output()
	expectText(t, report, "redis: ok", "handlers[0] ("+backend.URL+"/sound/validate): ok", "handlers[1] ("+backend.URL+"/chat/validate): ok")
	expectNoText(t, report, "hunter2")

	write("redis://:hunter2-wrong@"+redis.Addr, backend.URL+"/broken")
	report = term.fail(1, "check", "--connect", "-q")
	expectText(t, report, "redis: FAILED", "WRONGPASS", "/broken/validate): FAILED", "502", "/chat/validate): ok")
	expectNoText(t, report, "hunter2")

	nowhere := testproc.Address(t)
	write("redis://:hunter2@"+nowhere, "http://hunter2@"+nowhere)
	report = term.fail(1, "check", "--connect", "-q")
	expectText(t, report, "redis: FAILED", "/validate): FAILED", "connection refused")
	expectNoText(t, report, "hunter2")
}
