package client

import (
	"manifold/broker"
	"manifold/protocol"
)

// RecheckHubs is Recheck for the clients of some hubs.
func (r *Registry) RecheckHubs(hubs map[string]bool) { r.eachOf(hubs, (*Client).recheckSession) }

// CloseHubs closes the clients of deleted hubs. No session is rechecked first, or its client would be told
// something else than those whom another node's purge reaches.
func (r *Registry) CloseHubs(hubs map[string]bool, reason broker.Reason) {
	r.eachOf(hubs, func(c *Client) { c.Close(reason) })
}

func (r *Registry) eachOf(hubs map[string]bool, visit func(*Client)) {
	for _, c := range r.admission.all() {
		if connection := c.connection.Load(); connection != nil && hubs[connection.Hub().Name()] {
			visit(c)
		}
	}
}

func (c *Client) recheckSession() {
	if session, ok := c.session.(protocol.Rechecker); ok && c.Serving() {
		session.Recheck()
	}
}
