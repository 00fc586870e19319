package pattern_test

import (
	"regexp"
	"strings"
	"testing"
	"unicode/utf8"

	"pgregory.net/rapid"

	"manifold/internal/pattern"
)

var examples = []struct {
	pattern         string
	matches, misses []string
}{
	{"news", []string{"news"}, []string{"", "News", "news.", "new", "newss"}},
	{"news.*", []string{"news.", "news.uk"}, []string{"news", "news.uk.london", "xnews.uk"}},
	{"news.**", []string{"news.", "news.uk", "news.uk.london"}, []string{"news", "newsuk"}},
	{"*", []string{"", "a", "a\nb"}, []string{"a.b", "."}},
	{"**", []string{"", "a.b", "\xff"}, nil},
	{"***", []string{"", "a.b"}, nil},
	{"room-?", []string{"room-1", "room-用"}, []string{"room-", "room-12", "room-."}},
	{"a*a", []string{"aa", "aba"}, []string{"a", "a.a"}},
	{"**.b*c", []string{"a.b.bc", ".bxc"}, []string{"a.b.c", "bc"}},
	{"*.**.*", []string{"a.b.c", "a.b.c.d", ".."}, []string{"a.b"}},
	{`a\*\?\\`, []string{`a*?\`}, []string{`ab?\`, `a*x\`}},
	{`\**`, []string{"*", "*a"}, []string{"a", "*.a"}},
	{"[a]+{b}", []string{"[a]+{b}"}, []string{"ab"}},
	{strings.Repeat("?", 63) + "*?", []string{strings.Repeat("a", 64)}, []string{strings.Repeat("a", 63)}},
	{strings.Repeat("?", 1024), []string{strings.Repeat("é", 1024)}, []string{strings.Repeat("a", 1023), strings.Repeat("a", 1025)}},
}

func compile(t *testing.T, text string) *pattern.Pattern {
	t.Helper()
	compiled, err := pattern.Compile(text)
	if err != nil {
		t.Fatal(err)
	}
	return compiled
}

func TestWildcards(t *testing.T) {
	for _, example := range examples {
		compiled := compile(t, example.pattern)
		for _, name := range example.matches {
			if !compiled.Match(name) {
				t.Errorf("%q misses %q", example.pattern, name)
			}
		}
		for _, name := range example.misses {
			if compiled.Match(name) {
				t.Errorf("%q matches %q", example.pattern, name)
			}
		}
	}
}

func TestInvalidPatternsNameTheCause(t *testing.T) {
	for text, cause := range map[string]string{
		"":                        "empty",
		`a\`:                      "ends in a backslash",
		`a\.b`:                    "escapes only",
		"\xff":                    "UTF-8",
		strings.Repeat("a", 1025): "longer than 1024",
	} {
		if _, err := pattern.Compile(text); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%.20q: got %v, want %q", text, err, cause)
		}
	}
}

func TestQuotedNameMatchesOnlyItself(t *testing.T) {
	const name = `a**?\.b`
	if compiled := compile(t, pattern.Quote(name)); !compiled.Match(name) || compiled.Match(`axx?\.b`) || compiled.Match(`a**x\.b`) {
		t.Errorf("%s is quoted as %s", name, pattern.Quote(name))
	}
}

func TestFoldIgnoresCase(t *testing.T) {
	compiled, err := pattern.CompileFold("Été.*")
	if err != nil {
		t.Fatal(err)
	}
	if !compiled.Match("éTÉ.X") || compiled.Match("ete.x") {
		t.Error("the pattern must ignore case, and only case")
	}
}

// A matcher that backtracks would not finish this.
func TestManyRunsAgainstANearMiss(t *testing.T) {
	compiled, name := compile(t, strings.Repeat("**a*a", 100)+"b?"), strings.Repeat("a", 1000)+"."
	// The count is the whole process's. Over several runs, the runtime's own allocations round away.
	allocations := testing.AllocsPerRun(20, func() {
		if compiled.Match(name) {
			t.Error("matched a name without a b")
		}
	})
	if allocations != 0 {
		t.Errorf("Match allocated %v times", allocations)
	}
}

var pieces = regexp.MustCompile(`(?s)\\.|\*\*|.`)

// asRegexp is a second, independent reading of a valid pattern.
func asRegexp(text string) *regexp.Regexp {
	wildcards := map[string]string{"**": ".*", "*": "[^.]*", "?": "[^.]"}
	return regexp.MustCompile(`(?s)\A` + pieces.ReplaceAllStringFunc(text, func(piece string) string {
		if wildcard, ok := wildcards[piece]; ok {
			return wildcard
		}
		return regexp.QuoteMeta(strings.TrimPrefix(piece, `\`))
	}) + `\z`)
}

func TestAgreesWithRegexp(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.StringMatching(`([aé.?*]|\\\*){1,8}`).Draw(t, "pattern")
		compiled, err := pattern.Compile(text)
		if err != nil {
			t.Fatal(err)
		}
		reference := asRegexp(text)
		for _, name := range rapid.SliceOfN(rapid.StringMatching(`[aé.*]{0,8}`), 30, 30).Draw(t, "names") {
			if got := compiled.Match(name); got != reference.MatchString(name) {
				t.Fatalf("%q against %q: got %v", text, name, got)
			}
		}
	})
}

func FuzzMatch(f *testing.F) {
	for _, example := range examples {
		for _, name := range append(example.matches, example.misses...) {
			f.Add(example.pattern, name)
		}
	}
	f.Fuzz(func(t *testing.T, text, name string) {
		compiled, err := pattern.Compile(text)
		if err != nil {
			return
		}
		if got := compiled.Match(name); utf8.ValidString(name) && got != asRegexp(text).MatchString(name) {
			t.Fatalf("%q against %q: got %v", text, name, got)
		}
	})
}
