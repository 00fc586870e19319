package mqtt

import (
	_ "embed"

	"manifold/internal/protocolspec"
	"manifold/internal/token"
	"manifold/protocol/internal/azuretoken"
)

//go:embed snippets.tmpl
var snippets string

// Spec returns the entry for the gateway's table of protocols. Other programs have no use for it.
func Spec() protocolspec.Spec {
	return protocolspec.Spec{
		Name:             protocolName,
		Label:            "MQTT",
		Title:            "MQTT over WebSocket",
		Color:            protocolspec.Color{Light: "#6b8e12", Dark: "#a3e635"},
		New:              newAdapter,
		ClientPath:       hubsPath + "{hub}",
		Direct:           true,
		DescribeEnvelope: describeEnvelope,
		Snippets:         snippets,
		Token: &protocolspec.TokenCommand{
			Help:     "Make a token for an MQTT client.",
			Example:  "manifold token mqtt demo --user ann --role webpubsub.joinLeaveGroup",
			NewFlags: func() protocolspec.TokenSigner { return new(tokenFlags) },
		},
		Playground: &protocolspec.Playground{Admit: issuer.AdmitPlayground},
	}
}

var issuer = azuretoken.Issuer{HubsPath: hubsPath, Signer: token.SignAzureMQTT}

type tokenFlags struct {
	Role  []string `short:"r" sep:"none" placeholder:"ROLE" help:"A role, such as webpubsub.joinLeaveGroup or webpubsub.sendToGroup.news. May be repeated."`
	Group []string `short:"g" sep:"none" placeholder:"TOPIC" help:"A topic to start subscribed to. May be repeated."`
}

func (f tokenFlags) Sign(grant protocolspec.Grant) (signed, address string, err error) {
	return issuer.Sign(grant, f.Role, f.Group)
}
