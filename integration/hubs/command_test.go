package hubs_test

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tidwall/gjson"

	"manifold/integration/internal/harness"
	"manifold/internal/testproc"
)

// terminal runs commands beside a node, with its configuration.
type terminal struct {
	t    *testing.T
	node *harness.Node
}

func (term terminal) start(input string, arguments ...string) *testproc.Process {
	term.t.Helper()
	command := harness.Command(term.t, arguments...)
	command.Dir = filepath.Dir(term.node.ConfigFile)
	command.Env = harness.Environment("MANIFOLD_CONFIG="+term.node.ConfigFile, "MANIFOLD_LISTEN="+term.node.Addr, "MANIFOLD_ADMIN_LISTEN="+term.node.AdminAddr)
	if input != "" {
		command.Stdin = strings.NewReader(input)
	}
	return harness.Spawn(term.t, command)
}

func (term terminal) run(code int, input string, arguments ...string) (stdout, stderr string) {
	term.t.Helper()
	process := term.start(input, arguments...)
	if got := process.Wait(term.t); got != code {
		term.t.Fatalf("%q: exit code %d, want %d:\n%s", arguments, got, code, process.Output())
	}
	return process.Stdout.String(), process.Stderr.String()
}

func (term terminal) succeed(input string, arguments ...string) string {
	term.t.Helper()
	stdout, _ := term.run(0, input, arguments...)
	return strings.TrimSpace(stdout)
}

// expect runs a command that must say all of the texts on standard error.
func (term terminal) expect(code int, input string, arguments []string, texts ...string) {
	term.t.Helper()
	_, stderr := term.run(code, input, arguments...)
	for _, text := range texts {
		if !strings.Contains(stderr, text) {
			term.t.Errorf("%q does not say %q:\n%.2000s", arguments, text, stderr)
		}
	}
}

func (term terminal) path(name string) string {
	return filepath.Join(filepath.Dir(term.node.ConfigFile), name)
}

func (term terminal) write(name, text string) {
	term.t.Helper()
	if err := os.WriteFile(term.path(name), []byte(text), 0o600); err != nil {
		term.t.Fatal(err)
	}
}

func startTerminal(t *testing.T, config string) (terminal, *harness.Node) {
	t.Helper()
	node := harness.Start(t, harness.Options{Config: config}).Nodes[0]
	return terminal{t, node}, node
}

func TestCommandsMakeChangeAndDeleteAHub(t *testing.T) {
	t.Parallel()
	term, node := startTerminal(t, withFileHub)
	made := gjson.Parse(term.succeed("pusher:\n", "hubs", "put", "Shop", "--create", "--generate"))
	hub := node.Hub(t, "shop")
	hub.AppID, hub.Key, hub.Secret = made.Get("pusher.app_id").Str, made.Get("pusher.key").Str, made.Get("pusher.secret").Str
	delivers(t, hub, hub)
	term.expect(1, "pusher:\n", strings.Fields("hubs put shop --create --generate"), `the hub "shop" exists`)

	etag, block := term.succeed("", "hubs", "get", "shop", "--etag"), term.succeed("", "hubs", "get", "shop")
	if strings.Contains(block, hub.Secret) {
		t.Errorf("the secret is shown again: %s", block)
	}
	term.write("shop.json", "\ufeff"+strings.Replace(block, `"pusher": {`, `"pusher": {"client_events": true,`, 1))
	term.expect(0, "", strings.Fields("hubs put shop shop.json --if-match "+etag), `replaced the hub "shop"`, "warning: without redis or data_dir")
	delivers(t, hub, hub)
	term.expect(1, "", strings.Fields("hubs put shop shop.json --if-match "+etag), "412")
	term.expect(1, "", strings.Fields("hubs delete shop --if-match "+etag), "412")
	term.expect(1, "", []string{"hubs", "delete", "shop", "--if-match", ""}, "--if-match is empty")

	if got := term.succeed("", "hubs", "list"); got != "file\tfile\tpusher\nshop\tapi\tpusher" {
		t.Errorf("the list is %q", got)
	}
	term.succeed("", "hubs", "delete", "shop")
	if got := term.succeed("", "hubs", "list", "--json"); got != `{"name":"file","source":"file","protocols":["pusher"]}` {
		t.Errorf("the list is %q", got)
	}
	term.expect(1, "", strings.Fields("hubs get shop"), "there is no hub \"shop\"\n")
}

func TestYAMLIsSentAsItIsWritten(t *testing.T) {
	t.Parallel()
	term, _ := startTerminal(t, withFileHub)
	stored := gjson.Get(term.succeed(`
pusher: {app_id: 007, key: 2001-01-01, secret: "s", client_events: true, max_connections: 5}
topics:
  - &open {match: 1e3, public: true}
  - {<<: *open, match: "<a>"}
`, "hubs", "put", "shop"), "@ugly").Raw
	want := `{"pusher":{"app_id":"007","client_events":true,"key":"2001-01-01","max_connections":5,"secret":"********"},` +
		`"topics":[{"match":"1e3","public":true},{"match":"<a>","public":true}]}`
	if stored != want {
		t.Errorf("stored %s, want %s", stored, want)
	}
	term.expect(0, `pusher: {app_id: 1, key: k, secret: "${SECRET}"}`, strings.Fields("hubs put shop"), "no variable is replaced")
}

func TestCommandsSayWhatIsWrong(t *testing.T) {
	t.Parallel()
	term, node := startTerminal(t, withFileHub)
	website := harness.NewReceiver(t)
	for _, test := range []struct{ input, line, says string }{
		{"", "hubs put a", "no block"},
		{"", "hubs put a absent.yaml", "absent.yaml: no such file"},
		{"# nothing", "hubs put a", "it is empty"},
		{"azure: {}\n---\ntps: {}", "hubs put a", "more than one document"},
		{"azure: {}\nazure: {}", "hubs put a", "already defined"},
		{`{"azure": {`, "hubs put a", "neither JSON nor YAML"},
		{"azure: !x {}", "hubs put a", "line 1: YAML tags"},
		{"[azure]: {}", "hubs put a", "a key must be a plain word"},
		{strings.Repeat(" ", 1<<20+1), "hubs put a", "larger than 1 MiB"},
		{"topics: [" + strings.Repeat("{macth: a}, ", 15) + "]", "hubs put a", "\n  hubs.a.topics[14]: unknown key"},
		{"azure: {}", "hubs put file", "only the file can change it"},
		{"", "hubs get ..", "starts with a letter"},
		{"", "hubs list --url " + node.URL(""), "admin.listen"},
		{"", "hubs list --url " + website.URL, "check the address"},
		{"", "hubs delete a --url " + website.URL, "check the address"},
		{"", "hubs backup b.json --url " + website.URL, "check the address"},
		{"", "hubs backup . --force", "not a plain file"},
		{"", "hubs backup absent/b.json", "cannot write the backup to absent/b.json"},
		{`{"format": 1, "hubs": {"a": {"azure": {}}`, "hubs restore -", "not a whole backup"},
		{`{"format": 2, "hubs": {"a": {"azure": {}}}}`, "hubs restore -", "in format 1"},
	} {
		term.expect(1, test.input, strings.Fields(test.line), test.says)
	}
	awaitStored(t, node)
}

func TestTokenPublishAndHistoryReachAStoredHub(t *testing.T) {
	t.Parallel()
	term, node := startTerminal(t, withFileHub)
	term.succeed(`{tps: , topics: [{match: "inbox.{user}"}], history: [{match: "**"}]}`, "hubs", "put", "shop", "--generate")
	quietly := func(line string) string {
		stdout, stderr := term.run(0, "", strings.Fields(line)...)
		if stderr != "" {
			t.Errorf("%s says %s", line, stderr)
		}
		return strings.TrimSpace(stdout)
	}
	client := node.Hub(t, "shop").TPS()
	client.Listen(quietly("token tps shop --user ann --print token"), "inbox.ann")
	quietly("publish shop inbox.ann [7]")
	client.Expect("data.message", "[7]")
	if got := quietly("history shop inbox.ann"); gjson.Get(got, "data").Raw != "[7]" {
		t.Errorf("the history is %s", got)
	}
	term.expect(1, "", strings.Fields("token sse shop"), `the hub "shop" has no sse block`)
	term.expect(1, "", strings.Fields("token tps shpo"), `the hub "shpo" has no tps block`)
	term.expect(0, "", strings.Fields("publish shpo news 1"), "is not listed, so only Azure and MQTT clients")
	node.Kill()
	term.expect(0, "", strings.Fields("token tps shop"), "works only if it is a stored hub")
}

func TestBackupRestoresHubsWithTheirSecrets(t *testing.T) {
	t.Parallel()
	term, node := startTerminal(t, withFileHub)
	create(t, node, "a")
	create(t, node, "b")
	term.write("hubs.json", "an older one")
	if err := os.Chmod(term.path("hubs.json"), 0o644); err != nil {
		t.Fatal(err)
	}
	term.expect(1, "", strings.Fields("hubs backup hubs.json"), "--force replaces it")
	term.write("hubs.db", "a node's own")
	term.expect(1, "", strings.Fields("hubs backup hubs.db --force"), "a data_dir's own file")
	term.expect(0, "", strings.Fields("hubs backup hubs.json --force"), "stored hubs: 2")
	if info, err := os.Stat(term.path("hubs.json")); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the backup is %v: %v", info, err)
	}

	node.Kill()
	term.expect(1, "", strings.Fields("hubs backup hubs.json --force"), "no answer") // The former one stays.
	term.expect(1, "", strings.Fields("hubs restore hubs.json"), "restored 0 of 2 hubs, and then stopped")
	node.Restart(t)
	create(t, node, "later")
	term.expect(0, "", strings.Fields("hubs restore hubs.json"), "restored 2 of 2 hubs")
	awaitStored(t, node, "a", "b", "later")
	delivers(t, app(t, node, "b"), app(t, node, "b"))
}

func TestRestoreUndoesASwapOfKeysAndNamesWhatItCannot(t *testing.T) {
	t.Parallel()
	term, node := startTerminal(t, withFileHub)
	put := func(name, block string) {
		call(t, node, http.MethodPut, "hubs/"+name, block).Expect(t, http.StatusCreated)
	}
	const isDefault = `, "tps": {"default": true}`
	put("a", appBlock("a", isDefault))
	for _, name := range []string{"b", "c", "d"} {
		create(t, node, name)
	}
	term.succeed("", "hubs", "backup", "hubs.json")
	before := call(t, node, http.MethodGet, "backup", "")
	for _, name := range []string{"a", "b", "c", "d"} {
		remove(t, node, name)
	}
	put("a", appBlock("b", ""))
	put("b", appBlock("a", isDefault))
	// c waits for d, which waits for a hub that the backup lacks.
	put("d", appBlock("c", ""))
	put("newer", appBlock("d", ""))
	changed := call(t, node, http.MethodGet, "backup", "")

	term.expect(1, "", strings.Fields("hubs restore hubs.json"), "restored 2 of 4 hubs",
		`the hub "c" was not restored`, `hubs.d.pusher.key: is already used by the hub "newer"`)
	after := call(t, node, http.MethodGet, "backup", "")
	for name, want := range map[string]harness.Response{"a": before, "b": before, "c": changed, "d": changed, "newer": changed} {
		if got := after.Get("hubs." + name).Raw; got != want.Get("hubs."+name).Raw {
			t.Errorf("the hub %s is %s", name, got)
		}
	}
	remove(t, node, "newer")
	term.expect(0, "", strings.Fields("hubs restore hubs.json"), "restored 4 of 4 hubs")
	if got := call(t, node, http.MethodGet, "backup", "").Body; got != before.Body {
		t.Errorf("the hubs are %s, want %s", got, before.Body)
	}
}

func TestCheckTriesDataDirAndLeavesItAsItIs(t *testing.T) {
	t.Parallel()
	term, node := startTerminal(t, onDisk)
	term.expect(0, "", strings.Fields("check -q"), "valid")
	create(t, node, "shop")

	for folder, code := range map[string]int{"data/new/deeper": 0, "data/hubs.db": 1, "data/hubs.db/below": 1} {
		term.write("other.yaml", "access_keys: ["+harness.AccessKey+"]\ndata_dir: "+folder)
		term.expect(code, "", strings.Fields("check -q -c other.yaml"), []string{"valid", "data_dir: " + folder + " cannot be made or written"}[code])
	}
	if files, err := os.ReadDir(term.path("data")); err != nil || len(files) != 1 {
		t.Errorf("data_dir holds %v: %v", files, err)
	}
}
