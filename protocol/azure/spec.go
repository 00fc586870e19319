package azure

import (
	_ "embed"

	"manifold/internal/protocolspec"
	"manifold/internal/token"
	"manifold/protocol/azure/internal/frame"
	"manifold/protocol/azure/internal/odata"
	"manifold/protocol/internal/azuretoken"
)

//go:embed snippets.tmpl
var snippets string

// Spec returns the entry for the gateway's table of protocols. Other programs have no use for it.
func Spec() protocolspec.Spec {
	return protocolspec.Spec{
		Name:             protocolName,
		Label:            "Azure",
		Title:            "Azure Web PubSub",
		Color:            protocolspec.Color{Light: "#2f74ea", Dark: "#60a5fa"},
		New:              New,
		ClientPath:       hubsPath + "{hub}",
		PublishPath:      "/api/hubs/{hub}/...",
		APIPrefix:        "/api/hubs/",
		Direct:           true,
		CompileFilter:    odata.Compile,
		DescribeEnvelope: frame.DescribePart,
		Snippets:         snippets,
		Token: &protocolspec.TokenCommand{
			Help:     "Make a token for an Azure Web PubSub client.",
			Example:  "manifold token azure demo --user ann --group news --role webpubsub.sendToGroup",
			NewFlags: func() protocolspec.TokenSigner { return new(tokenFlags) },
		},
		Playground: &protocolspec.Playground{Admit: issuer.AdmitPlayground},
	}
}

var issuer = azuretoken.Issuer{HubsPath: hubsPath, Signer: token.SignAzureClient}

type tokenFlags struct {
	Role  []string `short:"r" sep:"none" placeholder:"ROLE" help:"A role, such as webpubsub.joinLeaveGroup or webpubsub.sendToGroup.news. May be repeated."`
	Group []string `short:"g" sep:"none" placeholder:"GROUP" help:"A group to start in. May be repeated."`
}

func (f tokenFlags) Sign(grant protocolspec.Grant) (signed, address string, err error) {
	return issuer.Sign(grant, f.Role, f.Group)
}
