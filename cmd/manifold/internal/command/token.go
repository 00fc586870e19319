package command

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"manifold/config"
	"manifold/internal/token"
)

// Token mints a client's token. It needs no running gateway.
type Token struct {
	Azure azureToken `cmd:"" help:"Make a token for an Azure Web PubSub client."`
	TPS   tpsToken   `cmd:"" name:"tps" help:"Make a token for a Twitch PubSub client's LISTEN."`
}

// Help adds to the command's --help.
func (*Token) Help() string { return "Example:\n\n  manifold token azure demo --user ann" }

// grant holds what both kinds of token share.
type grant struct {
	Hub      string        `arg:"" help:"The hub."`
	User     string        `short:"u" placeholder:"ID" help:"The user."`
	Lifetime time.Duration `default:"1h" help:"How long the token is good for."`
	Print    string        `enum:"json,url,token" default:"json" help:"What to print: the url, the token, or json with both."`
	URL      string        `placeholder:"URL" help:"The gateway. Default: public_url, else listen."`
	source
}

// Validate is called by kong.
func (g *grant) Validate() error {
	if g.Lifetime < time.Second {
		return errors.New("--lifetime must be 1s or more")
	}
	return nil
}

type issuer struct {
	hub           *config.Hub
	key, endpoint string
}

// issuer refuses a hub that does not serve the protocol, where the token would be of no use.
func (g *grant) issuer(protocol string, serves func(*config.Hub) bool) (from issuer, err error) {
	cfg, err := g.load()
	if err != nil {
		return from, err
	}
	if from.hub, err = findHub(cfg, g.Hub); err != nil {
		return from, err
	}
	if !serves(from.hub) {
		return from, fmt.Errorf("the hub %q has no %s block (%s)", from.hub.Name, protocol, listedHubs(cfg))
	}
	if from.key, err = accessKey(cfg); err != nil {
		return from, err
	}
	from.endpoint, err = clientEndpoint(cfg, g.URL)
	return from, err
}

func (i issuer) socketURL(route string) string {
	return "ws" + strings.TrimPrefix(i.endpoint, "http") + route + escapeSegment(i.hub.Name)
}

func (g *grant) print(url, signed string) (err error) {
	switch g.Print {
	case "url":
		_, err = fmt.Println(url)
	case "token":
		_, err = fmt.Println(signed)
	default:
		encoder := json.NewEncoder(os.Stdout)
		encoder.SetIndent("", "  ")
		err = encoder.Encode(map[string]string{
			"url":     url,
			"token":   signed,
			"expires": time.Now().Add(g.Lifetime).UTC().Format(time.RFC3339),
		})
	}
	return err
}

type azureToken struct {
	grant
	Role  []string `short:"r" sep:"none" placeholder:"ROLE" help:"A role, such as webpubsub.joinLeaveGroup or webpubsub.sendToGroup.news. May be repeated."`
	Group []string `short:"g" sep:"none" placeholder:"GROUP" help:"A group to start in. May be repeated."`
}

func (*azureToken) Help() string {
	return "Example:\n\n  manifold token azure demo --user ann --group news --role webpubsub.sendToGroup"
}

func (t *azureToken) Run() error {
	from, err := t.issuer("azure", func(hub *config.Hub) bool { return hub.Azure != nil })
	if err != nil {
		return err
	}
	signed, err := token.SignAzureClient(from.key, from.endpoint, from.hub.Name,
		token.AzureGrant{User: t.User, Roles: t.Role, Groups: t.Group, Lifetime: t.Lifetime})
	if err != nil {
		return err
	}
	return t.print(from.socketURL("/client/hubs/")+"?access_token="+signed, signed)
}

type tpsToken struct {
	grant
	Scope    []string `short:"s" sep:"none" placeholder:"SCOPE" help:"A scope. May be repeated."`
	ClientID string   `placeholder:"ID" help:"The application's client id."`
}

func (*tpsToken) Help() string {
	return "Example:\n\n  manifold token tps demo --user 44322889 --scope whispers:read"
}

func (t *tpsToken) Run() error {
	from, err := t.issuer("tps", func(hub *config.Hub) bool { return hub.TPS != nil })
	if err != nil {
		return err
	}
	signed, err := token.SignTPS(from.key, from.endpoint, from.hub.Name,
		token.TPSGrant{User: t.User, Scopes: t.Scope, ClientID: t.ClientID, Lifetime: t.Lifetime})
	if err != nil {
		return err
	}
	return t.print(from.socketURL("/tps/"), signed)
}
