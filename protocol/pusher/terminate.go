package pusher

import (
	"context"
	"net/http"

	"manifold/broker"
)

// terminate serves POST /users/{id}/terminate_connections, for the user's connections of every protocol.
func terminate(ctx context.Context, c call) ([]byte, error) {
	if err := checkUserID(c.subject, c.limits); err != nil {
		return nil, withStatus(http.StatusBadRequest, err)
	}
	user := broker.Target{Kind: broker.TargetUser, Name: c.subject}
	reason := broker.Reason{Cause: broker.CauseServerClosed, Detail: "the app terminated this user's connections"}
	for page := (broker.Page{Limit: pageSize}); ; {
		connections, err := c.hub.Connections(ctx, user, page)
		if err != nil || len(connections) == 0 {
			return emptyObject, err
		}
		ids := make([]string, len(connections))
		for i := range connections {
			ids[i] = connections[i].ID
		}
		if err := c.hub.Disconnect(ctx, ids, reason); err != nil || len(ids) < pageSize {
			return emptyObject, err
		}
		page.After = ids[len(ids)-1]
	}
}
