// Package azuretoken makes the tokens that "manifold token" and the console's playground give to Azure and MQTT clients.
// It keeps no state.
package azuretoken

import (
	"net/url"
	"time"

	"manifold/internal/protocolspec"
	"manifold/internal/token"
)

// Issuer makes tokens for one protocol.
type Issuer struct {
	// HubsPath is where its clients connect, up to the hub's name.
	HubsPath string
	// Signer signs a token whose audience has that path.
	Signer func(key, endpoint, hub string, grant token.AzureGrant) (string, error)
}

// Sign returns a token, and the URL for a client to use it at.
func (i Issuer) Sign(grant protocolspec.Grant, roles, groups []string) (signed, address string, err error) {
	signed, err = i.Signer(grant.Key, grant.Endpoint, grant.Hub.Name,
		token.AzureGrant{User: grant.User, Roles: roles, Groups: groups, Lifetime: grant.Lifetime})
	return signed, grant.SocketEndpoint() + i.target(grant.Hub.Name, signed), err
}

// AdmitPlayground is a protocolspec.Playground's Admit.
func (i Issuer) AdmitPlayground(grant protocolspec.Grant, topic string) (protocolspec.Admission, error) {
	// The token is shown only in the handshake, which follows at once.
	grant.Lifetime = 30 * time.Second
	signed, _, err := i.Sign(grant, []string{"webpubsub.joinLeaveGroup." + topic}, nil)
	return protocolspec.Admission{Target: i.target(grant.Hub.Name, signed)}, err
}

func (i Issuer) target(hub, signed string) string {
	return i.HubsPath + url.PathEscape(hub) + "?access_token=" + signed
}
