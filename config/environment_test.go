package config_test

import (
	"slices"
	"testing"

	"manifold/config"
)

var (
	reverb = []string{"REVERB_APP_ID=012345", "REVERB_APP_KEY=rk", "REVERB_APP_SECRET=rs"}
	pusher = []string{"PUSHER_APP_ID=9", "PUSHER_APP_KEY=pk", "PUSHER_APP_SECRET=ps"}
)

func load(t *testing.T, variables ...string) *config.Config {
	t.Helper()
	cfg, err := config.Load("", environment(variables...))
	if err != nil {
		t.Fatal(err)
	}
	return cfg
}

func TestVariablesOverrideTheFile(t *testing.T) {
	cfg := parse(t, "listen: 1\naccess_keys: short\nredis: {prefix: mine}",
		"MANIFOLD_LISTEN=:0", "MANIFOLD_ADMIN_LISTEN=off", "MANIFOLD_REDIS_URL=redis://r", "MANIFOLD_ACCESS_KEYS="+accessKey+", "+accessKey+"2,")
	expect(t, "listen", cfg.Listen, ":0")
	expect(t, "admin.listen", cfg.Admin.Listen, "off")
	expect(t, "redis", cfg.Redis.Prefix+" "+cfg.Redis.URL, "mine redis://r")
	expect(t, "access_keys", cfg.AccessKeys, []string{accessKey, accessKey + "2"})
}

func TestBadVariableIsNamed(t *testing.T) {
	for variable, want := range map[string]string{
		"MANIFOLD_LISTEN=here":       "MANIFOLD_LISTEN: expected a host and a port",
		"MANIFOLD_ACCESS_KEYS=short": "MANIFOLD_ACCESS_KEYS: a key has 5 characters",
		"MANIFOLD_ACCESS_KEYS=,":     "MANIFOLD_ACCESS_KEYS: is required",
		"MANIFOLD_REDIS_URL=r:6379":  "MANIFOLD_REDIS_URL: expected a URL",
		"REVERB_APP_KEY=k":           "REVERB_APP_SECRET: is required",
		"PUSHER_APP_SECRET=s":        "PUSHER_APP_ID: is required",
	} {
		_, err := config.Load("", environment(variable))
		expectError(t, err, want)
	}
}

func TestAccessKeysAloneServeAzureHubsOnDemand(t *testing.T) {
	cfg := load(t, "MANIFOLD_ACCESS_KEYS="+accessKey)
	expect(t, "development", cfg.Development, false)
	expect(t, "listed hubs", len(cfg.Hubs), 0)
	expect(t, "listen", cfg.Listen, "127.0.0.1:8080")
}

func TestLaravelVariables(t *testing.T) {
	cfg := load(t, append([]string{"PUSHER_APP_ID=", "REVERB_SERVER_PORT=6001", "REVERB_SERVER_PATH=ws", "REVERB_HOST=example.com"}, reverb...)...)
	app := cfg.PusherByAppID("012345").Pusher
	expect(t, "credentials", app.Key+" "+app.Secret, "rk rs")
	expect(t, "whispers, as in Reverb", app.ClientEvents, true)
	expect(t, "address", cfg.Listen+cfg.PathPrefix, "127.0.0.1:6001/ws")
	expect(t, "access keys", len(cfg.AccessKeys), 0)
	expect(t, "public channels", cfg.Hub("app").CheckUnsigned("orders"), nil)

	expect(t, "IPv6 host", load(t, append([]string{"REVERB_SERVER_HOST=::"}, reverb...)...).Listen, "[::]:8080")
	expect(t, "whispers, as at Pusher", load(t, pusher...).Hub("app").Pusher.ClientEvents, false)
	both := slices.Concat(pusher, reverb)
	expect(t, "both", load(t, both...).Hub("app").Pusher.Key, "rk")
	expect(t, "both, and a driver", load(t, append(both, "BROADCAST_CONNECTION=pusher")...).Hub("app").Pusher.Key, "pk")
	expect(t, "beside a file", len(parse(t, withKey, reverb...).Hubs), 0)
}

func TestDevelopmentMode(t *testing.T) {
	cfg := load(t, "PUSHER_APP_KEY=", "MANIFOLD_ACCESS_KEYS=")
	hub := cfg.Hubs["demo"]
	expect(t, "development", cfg.Development, true)
	expect(t, "protocols", hub.Azure != nil && hub.Pusher != nil && cfg.DefaultTPS() == hub, true)
	expect(t, "public topics", hub.CheckUnsigned("any.thing"), nil)
	expect(t, "log format", cfg.Log.Format, "text")

	_, err := config.Load("", environment("MANIFOLD_REDIS_URL=redis://r"))
	expectError(t, err, "MANIFOLD_REDIS_URL: the development credentials are public, so they are refused in a cluster")
}

func TestDevelopmentCredentialsStayOnLoopback(t *testing.T) {
	development := load(t)
	key, secret := development.AccessKeys[0], development.Hub("demo").Pusher.Secret
	from := func(file string, variables ...string) func(string) error {
		return func(listener string) (err error) {
			getenv := environment(append([]string{listener}, variables...)...)
			if file == "" {
				_, err = config.Load("", getenv)
			} else {
				_, err = config.Parse("m.yaml", []byte(file), getenv)
			}
			return err
		}
	}
	for name, try := range map[string]func(string) error{
		"development mode":    from(""),
		"a variable":          from("", "MANIFOLD_ACCESS_KEYS="+key),
		"Laravel's variables": from("", "PUSHER_APP_ID=1", "PUSHER_APP_KEY=k", "PUSHER_APP_SECRET="+secret),
		"a second key":        from("access_keys: [" + accessKey + ", " + key + "]"),
		"a default":           from("access_keys: ${KEY:-" + key + "}"),
		"an extra pair":       from("hubs: {a: {pusher: {app_id: 1, key: k, secret: s, extra_keys: {key: j, secret: " + secret + "}}}}"),
	} {
		t.Run(name, func(t *testing.T) {
			for _, variable := range []string{"MANIFOLD_LISTEN=", "MANIFOLD_ADMIN_LISTEN="} {
				for _, address := range []string{":1", "0.0.0.0:1", "[::]:1", "192.0.2.1:1", "localhost.example:1"} {
					expectError(t, try(variable+address), "refused on "+address+", which is not a loopback address")
				}
				for _, address := range []string{"1", "127.0.0.2:1", "[::1]:1", "localhost:1"} {
					expect(t, address, try(variable+address), nil)
				}
			}
		})
	}
	expectError(t, from("public_url: https://rt.example.com\naccess_keys: "+key)(""), "m.yaml:1: public_url: the development credentials are public")
}
