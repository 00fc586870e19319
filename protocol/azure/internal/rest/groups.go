package rest

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"manifold/broker"
	"manifold/internal/wire"
	"manifold/protocol/azure/internal/odata"
	"manifold/protocol/azure/internal/valid"
)

// maxGroupsPerCall caps the groups of addToGroups and removeFromGroups.
const maxGroupsPerCall = 1000

func (c *call) addConnection() error {
	if _, err := c.azureConnection(); err != nil {
		return c.absentAs(codeNoConnection, err)
	}
	found, err := c.join([]string{c.connection}, c.pathGroups())
	if err == nil && found == 0 {
		return c.absentAs(codeNoConnection, broker.ErrNotFound)
	}
	return err
}

func (c *call) removeConnection() error {
	if _, err := c.azureConnection(); err != nil {
		return ignoreAbsent(err)
	}
	return c.hub.Leave(c.request.Context(), []string{c.connection}, c.pathGroups())
}

// addUser adds the user's present connections. As at Azure, later ones are not added.
func (c *call) addUser() error {
	ids, err := c.userConnections()
	if err != nil {
		return err
	}
	found, err := c.join(ids, c.pathGroups())
	if err == nil && found == 0 {
		return notFound("Error.User.NotExisted", "the user %q has no Azure connection", c.user)
	}
	return err
}

func (c *call) removeUser() error {
	ids, err := c.userConnections()
	if err != nil {
		return err
	}
	return c.hub.Leave(c.request.Context(), ids, c.pathGroups())
}

func (c *call) userConnections() ([]string, error) {
	return c.selectConnections(broker.Target{Kind: broker.TargetUser, Name: c.user}, isAzure)
}

// pathGroups returns nil, which to Leave means all, if the path names no group.
func (c *call) pathGroups() []string {
	if c.group == "" {
		return nil
	}
	return []string{c.group}
}

func (c *call) addToGroups() error {
	ids, groups, err := c.readSelection()
	if err != nil {
		return err
	}
	_, err = c.join(ids, groups)
	return err
}

func (c *call) removeFromGroups() error {
	ids, groups, err := c.readSelection()
	if err != nil {
		return err
	}
	return c.hub.Leave(c.request.Context(), ids, groups)
}

// readSelection returns the connections that the body's filter selects, and the body's groups.
func (c *call) readSelection() (ids, groups []string, err error) {
	text, err := wire.ReadBody(c.request.Request, int(c.config.Limits.MaxMessageBytes))
	if err != nil {
		return nil, nil, badBody(err)
	}
	groups, filter, err := parseSelection(text)
	if err != nil {
		return nil, nil, badRequest(err)
	}
	ids, err = c.selectConnections(broker.Target{Kind: broker.TargetHub}, func(info *broker.ConnectionInfo) bool {
		return isAzure(info) && filter(broker.Candidate{ID: info.ID, User: info.User, Subprotocol: info.Subprotocol, Topics: info.Topics})
	})
	return ids, groups, err
}

func parseSelection(text string) ([]string, broker.Filter, error) {
	if err := wire.CheckJSON(text); err != nil {
		return nil, nil, fmt.Errorf("the body is %w", err)
	}
	var body struct {
		Groups []string `json:"groups"`
		Filter string   `json:"filter"`
	}
	if json.Unmarshal([]byte(text), &body) != nil {
		return nil, nil, errors.New(`the body must have the form {"groups": ["name"], "filter": "text"}`)
	}
	if len(body.Groups) == 0 || len(body.Groups) > maxGroupsPerCall {
		return nil, nil, fmt.Errorf("groups must hold 1 to %d names, not %d", maxGroupsPerCall, len(body.Groups))
	}
	if err := valid.Groups(body.Groups); err != nil {
		return nil, nil, err
	}
	slices.Sort(body.Groups)
	filter, err := odata.Compile(body.Filter)
	return slices.Compact(body.Groups), filter, err
}

// join returns how many of the connections still existed. One that is full does not stop the rest.
func (c *call) join(ids, groups []string) (found int, err error) {
	found, err = c.hub.Join(c.request.Context(), ids, groups)
	if errors.Is(err, broker.ErrLimit) {
		err = conflict("a connection is at its limit of groups (azure.max_groups)")
	}
	return found, err
}
