package harness

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tidwall/gjson"

	"manifold/internal/testproc"
)

// Script is a Node program. It may import the pinned npm packages and "#harness" (js/sdk.js), and
// it is ended if it dials anything but loopback.
type Script struct {
	// File is a path. If it is empty, Source is run: as CommonJS if it calls require, else as a module.
	File   string
	Source string
	// Hubs and Params become the exports hubs and params of "#harness".
	Hubs   []*Hub
	Params Object
	Args   []string
	// Env holds variables, as NAME=value.
	Env []string
}

// RunningScript is a Script that has been started.
type RunningScript struct {
	*testproc.Process

	t     testing.TB
	input io.Writer
}

// RunScript runs a script, which must exit with 0, and returns its standard output.
func RunScript(t testing.TB, script Script) string {
	t.Helper()
	return StartScript(t, script).Finish()
}

// StartScript starts a script, and kills it when t ends.
func StartScript(t testing.TB, script Script) *RunningScript {
	t.Helper()
	if _, err := os.Stat(Root("node_modules", "pusher-js")); err != nil {
		t.Fatalf("%v; `make deps` installs what the tests need", err)
	}
	if script.File == "" {
		script.File = writeSource(t, script.Source)
	}
	environment := Environment()
	hubs := []Object{}
	for _, hub := range script.Hubs {
		hubs = append(hubs, Object{
			"name": hub.Name, "address": hub.Addr, "tls": hub.Certificate != nil, "accessKey": hub.AccessKey,
			"connectionString": hub.ConnectionString(), "appId": hub.AppID, "key": hub.Key, "secret": hub.Secret,
		})
		if hub.Certificate != nil {
			environment = append(environment, "NODE_EXTRA_CA_CERTS="+hub.Certificate.CertFile)
		}
	}
	environment = append(environment, "HARNESS="+JSON(Object{"hubs": hubs, "params": script.Params}))

	command := exec.Command("node", append([]string{"--require", scriptPath("guard.cjs"), script.File}, script.Args...)...)
	command.Env = append(environment, script.Env...)
	input, err := command.StdinPipe()
	must(t, err)
	s := &RunningScript{Process: testproc.Start(t, command), t: t, input: input}
	t.Cleanup(func() {
		s.Kill()
		if strings.Contains(s.Stderr.String(), "loopback guard:") {
			t.Errorf("%s tried to leave this machine:\n%s", script.File, s.Stderr.String())
		}
	})
	return s
}

func scriptPath(name string) string { return Root("integration", "internal", "harness", "js", name) }

func writeSource(t testing.TB, source string) string {
	t.Helper()
	directory := t.TempDir()
	must(t, os.Symlink(Root("node_modules"), filepath.Join(directory, "node_modules")))
	must(t, os.Symlink(scriptPath("sdk.js"), filepath.Join(directory, "sdk.js")))
	must(t, os.WriteFile(filepath.Join(directory, "package.json"), []byte(`{"imports":{"#harness":"./sdk.js"}}`), 0o600))
	file := filepath.Join(directory, "script.mjs")
	if strings.Contains(source, " require(") {
		file = filepath.Join(directory, "script.cjs")
	}
	must(t, os.WriteFile(file, []byte(source), 0o600))
	return file
}

// Finish waits for the script to exit with 0, and returns its standard output.
func (s *RunningScript) Finish() string {
	s.t.Helper()
	if code := s.WaitFor(s.t, 2*Patience); code != 0 {
		s.t.Fatalf("the script exited with %d:\n%s", code, s.Output())
	}
	return s.Stdout.String()
}

// AwaitLine waits for a line of standard output that holds text, and returns it.
func (s *RunningScript) AwaitLine(text string) string {
	s.t.Helper()
	var found string
	s.Await(s.t, func() error {
		for found = range strings.Lines(s.Stdout.String()) {
			if strings.HasSuffix(found, "\n") && strings.Contains(found, text) {
				return nil
			}
		}
		return fmt.Errorf("no line holds %q", text)
	})
	return strings.TrimSuffix(found, "\n")
}

// AwaitReport waits for the script's first report(name, value), and returns the value.
func (s *RunningScript) AwaitReport(name string) gjson.Result {
	s.t.Helper()
	return gjson.Get(s.AwaitLine(`{"report":`+JSON(name)), "value")
}

// Tell answers the script's next call of told().
func (s *RunningScript) Tell(value any) {
	s.t.Helper()
	_, err := io.WriteString(s.input, JSON(value)+"\n")
	must(s.t, err)
}

var fence = regexp.MustCompile("(?ms)^```(\\w*)[^\n]*\n(.*?)^```")

// Snippets returns the code blocks in one language of a Markdown file, named from the repository's root.
func Snippets(t testing.TB, page, language string) []string {
	t.Helper()
	text, err := os.ReadFile(Root(page))
	must(t, err)
	var snippets []string
	for _, block := range fence.FindAllStringSubmatch(string(text), -1) {
		if block[1] == language {
			snippets = append(snippets, block[2])
		}
	}
	if len(snippets) == 0 {
		t.Fatalf("%s has no %s block", page, language)
	}
	return snippets
}

// Snippet returns the one code block of a page, in that language, that holds text.
func Snippet(t testing.TB, page, language, text string) string {
	t.Helper()
	found := slices.DeleteFunc(Snippets(t, page, language), func(block string) bool { return !strings.Contains(block, text) })
	if len(found) != 1 {
		t.Fatalf("%d %s blocks of %s hold %q, want one", len(found), language, page, text)
	}
	return found[0]
}
