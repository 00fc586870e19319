package config_test

import (
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"manifold/config"
)

const (
	accessKey = "primary-key-of-thirty-two-letters"
	// withKey is the one line that most files need.
	withKey = "access_keys: " + accessKey + "\n"
)

func environment(variables ...string) func(string) (string, bool) {
	return func(name string) (string, bool) {
		for _, variable := range variables {
			if value, ok := strings.CutPrefix(variable, name+"="); ok {
				return value, true
			}
		}
		return "", false
	}
}

func parse(t testing.TB, text string, variables ...string) *config.Config {
	t.Helper()
	cfg, err := config.Parse("m.yaml", []byte(text), environment(variables...))
	if err != nil {
		t.Fatal(err)
	}
	return cfg
}

func fullFile(t testing.TB) string {
	t.Helper()
	data, err := os.ReadFile("testdata/full.yaml")
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func masked(t testing.TB, cfg *config.Config) string {
	t.Helper()
	text, err := cfg.Masked()
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func expect[Value any](t *testing.T, what string, got, want Value) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %+v, want %+v", what, got, want)
	}
}

func expectError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got the error\n\t%v\nwant one with\n\t%s", err, part)
	}
}

func TestFullFile(t *testing.T) {
	cfg := parse(t, fullFile(t), "PUSHER_SECRET=from-env")
	hub := cfg.Hubs["chat"]
	expect(t, "public_url", cfg.PublicURL, "https://rt.example.com/realtime")
	expect(t, "path_prefix", cfg.PathPrefix, "/realtime")
	expect(t, "access_keys", cfg.AccessKeys, []string{accessKey})
	expect(t, "drain", cfg.Drain, 15*time.Second)
	expect(t, "trusted_proxies", cfg.TrustedProxies, []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("192.0.2.1/32")})
	expect(t, "max_message_bytes", cfg.Limits.MaxMessageBytes, 65536)
	expect(t, "a default beside a set key", cfg.Limits.MaxBacklogBytes, 16<<20)
	expect(t, "an empty block's default", hub.Azure.RecoveryWindow, 30*time.Second)
	expect(t, "max_topics", hub.TPS.MaxTopics, 50)
	expect(t, "secret", hub.Pusher.Secret, "from-env")
	expect(t, "handler", hub.Handlers[0].URL, "https://app.example.com/events/{hub}/{event}?code=hunter2")
	expect(t, "development", cfg.Development, false)
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	clean := fullFile(t)
	encode := func(as encoding.Encoding) string {
		text, err := as.NewEncoder().String(strings.ReplaceAll(clean, "\n", "\r\n"))
		if err != nil {
			t.Fatal(err)
		}
		return text
	}
	replace := func(old, with string) string {
		if !strings.Contains(clean, old) {
			t.Fatalf("the file has no %q", old)
		}
		return strings.ReplaceAll(clean, old, with)
	}
	want := parse(t, clean)
	for name, text := range map[string]string{
		"BOM":                  "\ufeff" + clean,
		"CRLF":                 replace("\n", "\r\n"),
		"CR":                   replace("\n", "\r"),
		"trailing spaces":      replace("\n", "  \n"),
		"UTF-16LE":             encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16BE":             encode(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
		"UTF-16LE without BOM": encode(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)),
		"UTF-16BE without BOM": encode(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)),
		"UTF-32LE":             encode(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)),
		"UTF-32BE":             encode(utf32.UTF32(utf32.BigEndian, utf32.UseBOM)),
		"document markers":     "---\n" + clean + "---\n",
		"numeric app_id":       replace(`"007"`, "007"),
		"lone value":           replace("[web]", "web"),
		"lone block":           replace("[{key: old-key, secret: old-hunter2}]", "{key: old-key, secret: old-hunter2}"),
		"commas for a list":    replace("[connect, connected, disconnected]", "connect, Connected,disconnected"),
		"no quotes":            replace(`"${PRIMARY_KEY:-primary-key-of-thirty-two-letters}", "${SECONDARY_KEY:-}"`, "${PRIMARY_KEY:-"+accessKey+"}, ${SECONDARY_KEY:-}"),
		"unquoted {user}":      replace(`"whispers.{user}"`, "whispers.{user}"),
		"yes":                  replace("true", "Yes"),
		"quoted number":        replace("50", `"050"`),
		"spaced units":         replace("64KiB", "64 kib"),
		"lone port":            replace("127.0.0.1:8080", "8080"),
		"empty braces":         replace("azure:", "azure: {}"),
		"key without a value":  clean + "upstream:\n  timeout:\n",
	} {
		t.Run(name, func(t *testing.T) {
			got := parse(t, text)
			expect(t, "secret", got.Hubs["chat"].Pusher.Secret, "hunter2")
			expect(t, "access keys", got.AccessKeys, want.AccessKeys)
			expect(t, "configuration", masked(t, got), masked(t, want))
		})
	}
}

func TestJSON(t *testing.T) {
	cfg := parse(t, "{\n\t\"public_url\":\"https:\\/\\/rt.example.com\",\n\t\"hubs\":{\"a\":{\"pusher\":\n\t\t{\"app_id\":1e3,\"key\":\"k\",\"secret\":\"\\u00e9\\ud83d\\ude00\"}}}\n}")
	expect(t, "public_url", cfg.PublicURL, "https://rt.example.com")
	expect(t, "secret", cfg.PusherByAppID("1e3").Pusher.Secret, "é😀")
}

func TestAnchorsAndMerges(t *testing.T) {
	cfg := parse(t, withKey+"hubs:\n  a: {tps: &shared {max_topics: 5, max_backlog: 6}}\n  b: {tps: {<<: *shared, max_topics: 7}}\n  c: {tps: *shared}")
	expect(t, "own key", cfg.Hub("b").TPS.MaxTopics, 7)
	expect(t, "merged key", cfg.Hub("b").TPS.MaxBacklog, 6)
	expect(t, "alias", cfg.Hub("c").TPS.MaxTopics, 5)
}

func TestVariables(t *testing.T) {
	for written, want := range map[string]string{
		"${V}":                  "v",
		"a${V}b${V}":            "avbv",
		"${V:-d}":               "v",
		"${UNSET:-d}":           "d",
		"${EMPTY:-d}":           "d",
		"x${EMPTY}":             "x",
		"${UNSET:-${V}}":        "v",
		"${UNSET:-http://{a}/}": "http://{a}/",
		"$${V}":                 "${V}",
		"$V$$":                  "$V$$",
		"${YAML}":               "[a, {b: c}] # \"d'\nlisten: ${V}",
		"${NULL}":               "null",
		"${MOUNTED}":            "m",
	} {
		cfg := parse(t, "# ${IN_A_COMMENT}\nhubs:\n  a:\n    pusher:\n      app_id: 1\n      key: k\n      secret: "+written,
			"V=v", "EMPTY=", "NULL=null", "MOUNTED=m\n", "YAML=[a, {b: c}] # \"d'\nlisten: ${V}")
		expect(t, written, cfg.Hub("a").Pusher.Secret, want)
	}
	cfg := parse(t, withKey+"drain: ${DRAIN}\ndeny: ${DENY:-}\nlimits: {max_connections: ${N}, frames_per_second: ${UNSET:-}}", "DRAIN=3s", "N=12")
	expect(t, "duration", cfg.Drain, 3*time.Second)
	expect(t, "number", cfg.Limits.MaxConnections, 12)
	expect(t, "empty number", cfg.Limits.FramesPerSecond, 5000)
	expect(t, "empty network", len(cfg.Deny), 0)
}

func TestSizes(t *testing.T) {
	for written, want := range map[string]config.Size{"1_000": 1000, "7B": 7, "10KB": 10_000, "10KiB": 10_240, "2 MB": 2e6, "512Mi": 512 << 20, "1GiB": 1 << 30} {
		expect(t, written, parse(t, withKey+"history: {max_bytes: "+written+"}").History.MaxBytes, want)
	}
}

func TestRedisURLs(t *testing.T) {
	for _, url := range []string{
		"redis://host", "rediss://:p%2Fw@[::1]:6380/3",
		"redis+sentinel://u:p@a:26379/1?master_name=m&addr=b:26379", "rediss+sentinel://a:26379?master_name=m&username=u&password=p",
		"redis+cluster://a:7000?addr=b:7000", "rediss+cluster://a:7000",
	} {
		expect(t, "url", parse(t, withKey+"redis:\n  url: "+url).Redis.URL, url)
	}
}

func TestHeartbeatThatOutlastsTheLogGetsAWarning(t *testing.T) {
	const hubs = "hubs: {chat: {sse: {heartbeat: 45s}, topics: [{match: a}]}}\n"
	expect(t, "the default retention", parse(t, withKey+hubs).Warnings(), nil)
	expect(t, "a short one", parse(t, withKey+hubs+"history: {retention: 13s}").Warnings(), []string{
		"hubs.chat.sse.heartbeat: 45s is not below history.retention (13s), so a quiet stream may get manifold:gap when it reconnects",
	})
}

func TestRedisWarningsNameTheirKeyAndNoSecret(t *testing.T) {
	expect(t, "without Redis", parse(t, withKey).Warnings(), nil)
	expect(t, "a plain URL", parse(t, fullFile(t)).Warnings(), nil)

	cfg := parse(t, withKey+"redis: {ca_file: c}", "MANIFOLD_REDIS_URL=valkeys://u:1/hunter2#?@r?timeout=5&ssl_cert_reqs=none")
	text := strings.Join(cfg.Warnings(), "\n") + masked(t, cfg)
	for _, part := range []string{
		"redis.url: the parameter timeout is ignored", "redis.url: Redis's certificate is not verified", "redis.ca_file: is ignored",
		"url: valkeys://********@r?timeout=********&ssl_cert_reqs=none",
	} {
		if !strings.Contains(text, part) || strings.Contains(text, "hunter2") {
			t.Errorf("no %q, or a secret, in\n%s", part, text)
		}
	}
}

func TestRetentionCoversEveryRecovery(t *testing.T) {
	const cluster = withKey + "redis: {url: 'redis://r', node_timeout: 10s}\n"
	expect(t, "default", parse(t, cluster).History.Retention, time.Minute)
	expect(t, "raised for resuming", parse(t, cluster+"hubs: {a: {tps: {}, resume_window: 2m}}").History.Retention, 150*time.Second)
	expect(t, "resuming turned off", parse(t, cluster+"hubs: {a: {tps: {}, resume_window: 0}}").Hubs["a"].ResumeWindow, time.Duration(0))
	expect(t, "raised for a hub", parse(t, cluster+"hubs: {a: {azure: {recovery_window: 2m}}}").History.Retention, 150*time.Second)
	expect(t, "raised for unlisted hubs", parse(t, withKey+"redis: {url: 'redis://r', node_timeout: 1m}").History.Retention, 110*time.Second)

	short := parse(t, cluster+"history: {retention: 14s}\nhubs: {a: {azure: {recovery_window: 3s}}}")
	expect(t, "set", short.History.Retention, 14*time.Second)
	expect(t, "an unlisted hub's window", short.Hub("other").Azure.RecoveryWindow, 2*time.Second)
}

func TestMaskedHoldsNoSecret(t *testing.T) {
	text := masked(t, parse(t, fullFile(t)))
	if strings.Contains(text, "hunter2") || strings.Contains(text, accessKey) {
		t.Errorf("a secret shows in\n%s", text)
	}
	for _, line := range []string{
		"url: redis://********@127.0.0.1:6379/2", "https://app.example.com/events/{hub}/{event}?code=********",
		`app_id: "007"`, "max_message_bytes: 64KiB", "retry_for: 5m\n", "revalidate: 1h\n", "drain: 15s",
	} {
		if !strings.Contains(text, line) {
			t.Errorf("no %q in\n%s", line, text)
		}
	}
}

func TestLoadNamesAFileThatItCannotUse(t *testing.T) {
	path := filepath.Join(t.TempDir(), "m.yaml")
	_, err := config.Load(path, nil)
	expectError(t, err, "cannot read the configuration: open "+path)

	if err := os.WriteFile(path, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	_, err = config.Load(path, nil)
	expectError(t, err, path+": access_keys: is required")

	if err := os.Truncate(path, 1<<30); err != nil {
		t.Fatal(err)
	}
	_, err = config.Load(path, nil)
	expectError(t, err, path+": the file is larger than 8 MiB")
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(fullFile(f)))
	for _, mistake := range slices.Concat(fileMistakes, hubMistakes) {
		f.Add([]byte(mistake[0]))
		f.Add([]byte(inHub(mistake[0])))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		cfg, err := config.Parse("m.yaml", data, environment("V=v"))
		if err != nil {
			if !strings.HasPrefix(err.Error(), "m.yaml:") {
				t.Fatalf("the error does not name the file: %v", err)
			}
			return
		}
		masked(t, cfg)
		for name, hub := range cfg.Hubs {
			if cfg.Hub(name) != hub {
				t.Fatalf("the hub %q was accepted but cannot be found", name)
			}
			hub.Rule("a.b")
			hub.UserHandler("azure", "a.b")
		}
	})
}

func TestDevelopmentHubResumes(t *testing.T) {
	c, err := config.Load("", nil)
	if err != nil {
		t.Fatal(err)
	}
	expect(t, "the window", c.Hubs["demo"].ResumeWindow, 30*time.Second)
}
