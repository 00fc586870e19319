package cli_test

import (
	"regexp"
	"strings"
	"testing"

	"manifold/integration/internal/harness"
)

func TestEveryCommandHasHelpWithAnExample(t *testing.T) {
	t.Parallel()
	term, manual := newTerminal(t), read(t, harness.Root("docs", "cli.md"))
	flag := regexp.MustCompile(`(?m)^ +(?:-\w, )?(--[a-z-]+)`)
	for _, command := range []string{"serve", "init", "check", "token", "token azure", "token tps", "publish", "tail", "version"} {
		help := term.succeed(append(strings.Fields(command), "--help")...)
		_, example, _ := strings.Cut(help, "Example:")
		expectText(t, example, "manifold "+command)
		for _, match := range flag.FindAllStringSubmatch(help, -1) {
			if !strings.Contains(manual, "`"+match[1]) {
				t.Errorf("the manual lacks %s of %s", match[1], command)
			}
		}
	}
	expectText(t, term.succeed(), "Usage: manifold", "serve", "tail")
	expectText(t, term.succeed("help", "tail"), "Usage: manifold tail")
}

func TestWrongCommandLineExitsWithTwo(t *testing.T) {
	t.Parallel()
	term := newTerminal(t)
	for line, want := range map[string]string{
		"serv":                           `did you mean "serve"`,
		"serve --confg x":                `did you mean "--config"`,
		"publish demo":                   "<topic>",
		"publish demo news x --type xml": "--type",
		"token demo":                     "demo",
		"token tps demo --lifetime 0s":   "--lifetime must be 1s or more",
		`tail demo a\`:                   "ends in a backslash",
		"init --hub a:b":                 "--hub starts with a letter",
	} {
		expectText(t, term.fail(2, strings.Fields(line)...), want)
	}
}

func TestVersion(t *testing.T) {
	t.Parallel()
	term := newTerminal(t)
	version := term.succeed("version")
	if !regexp.MustCompile(`^manifold \S+ \(go1\.\S+, \w+/\w+\)\n$`).MatchString(version) || term.succeed("--version") != version {
		t.Errorf("version printed %q", version)
	}
}

func TestManualsCommandsRun(t *testing.T) {
	t.Parallel()
	recipe := func(text string) string { return harness.Snippet(t, "docs/cli.md", "sh", text) }
	fresh := newTerminal(t)
	expectText(t, fresh.shell(recipe("manifold init")+recipe("manifold check")), "Wrote manifold.yaml", "  chat:\n")

	term := newTerminal(t)
	term.serve()
	expectText(t, term.shell(recipe("manifold token")), `"url": "ws://`+term.address+"/client/hubs/demo?access_token=", "}\neyJ")
	tail := term.spawn("", "sh", "-c", "exec "+recipe("manifold tail"))
	awaitOutput(t, tail, "tailing")
	term.shell(recipe("manifold publish"))
	awaitOutput(t, tail, `topic news [update]: {"text":"from a pipe"}`)
	expectText(t, tail.Stdout.String(), `topic news: {"text":"hello"}`)
}

func TestReadmesFirstMessage(t *testing.T) {
	t.Parallel()
	term := newTerminal(t)
	local := strings.NewReplacer("bin/manifold", "manifold", "127.0.0.1:8080", term.address)
	recipe := func(text string) string { return local.Replace(harness.Snippet(t, "README.md", "sh", text)) }
	term.serve()
	tail := term.spawn("", "sh", "-c", "exec "+recipe("manifold tail"))
	awaitOutput(t, tail, "tailing")
	term.shell(recipe("/publish/"))
	awaitOutput(t, tail, `topic news: {"text":"hello"}`)
}
