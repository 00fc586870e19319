package rest

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"manifold/internal/token"
	"manifold/protocol/azure/internal/role"
	"manifold/protocol/azure/internal/valid"
)

const (
	defaultTokenMinutes = 60
	maxTokenMinutes     = 100 * 365 * 24 * 60
)

// generateToken refuses to issue a token that the handshake would refuse.
func (c *call) generateToken() error {
	minutes, err := c.number("minutesToExpire", defaultTokenMinutes, 1, maxTokenMinutes)
	if err != nil {
		return err
	}
	grant := token.AzureGrant{
		User:     c.query.Get("userId"),
		Roles:    c.query.All("role"),
		Groups:   c.query.All("group"),
		Lifetime: time.Duration(minutes) * time.Minute,
	}
	_, rolesErr := role.Assign(grant.Roles)
	if err := cmp.Or(c.query.Once("userId"), valid.User(grant.User), valid.Groups(grant.Groups), rolesErr); err != nil {
		return badRequest(err)
	}
	var signed string
	switch clientType := c.query.Get("clientType"); strings.ToLower(clientType) {
	case "", "default":
		signed, err = token.SignAzureClient(c.config.AccessKeys[0], c.endpoint(), c.settings.Name, grant)
	case "mqtt":
		signed, err = c.signForMQTT(grant)
	default:
		err = fmt.Errorf("clientType must be Default or MQTT, not %.40q", clientType)
	}
	if err != nil {
		return badRequest(err)
	}
	c.writer.Header().Set("Cache-Control", "no-store")
	c.result = map[string]string{"token": signed}
	return nil
}

// signForMQTT issues Azure's token for its MQTT endpoint. No route of the gateway's accepts it.
func (c *call) signForMQTT(grant token.AzureGrant) (string, error) {
	now := time.Now()
	claims := map[string]any{
		"aud": c.endpoint() + "/clients/mqtt/hubs/" + c.settings.Name,
		"iat": now.Unix(),
		"exp": now.Add(grant.Lifetime).Unix(),
	}
	if grant.User != "" {
		claims["sub"] = grant.User
	}
	for name, values := range map[string][]string{"role": grant.Roles, "webpubsub.group": grant.Groups} {
		if len(values) > 0 {
			claims[name] = values
		}
	}
	return token.Sign(c.config.AccessKeys[0], claims)
}
