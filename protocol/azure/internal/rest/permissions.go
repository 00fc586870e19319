package rest

import (
	"cmp"
	"errors"
	"fmt"

	"manifold/broker"
	"manifold/protocol/azure/internal/role"
	"manifold/protocol/azure/internal/valid"
)

// codeNoPermissionTarget is what Azure calls a missing connection on these routes.
const codeNoPermissionTarget = "Info.Connection.NotExisted"

func (c *call) grant() error {
	return c.absentAs(codeNoPermissionTarget, c.changePermission((*role.Action).Grant))
}

func (c *call) revoke() error {
	return ignoreAbsent(c.changePermission((*role.Action).Revoke))
}

func (c *call) changePermission(change func(*role.Action, broker.Attributes, string) (key, value string, err error)) error {
	action, attributes, err := c.readPermission()
	if err != nil {
		return err
	}
	key, value, err := change(action, attributes, c.group)
	if err == nil {
		err = c.hub.SetAttribute(c.request.Context(), c.connection, key, value)
	}
	if errors.Is(err, role.ErrFull) || errors.Is(err, broker.ErrLimit) {
		return conflict(role.ErrFull.Error())
	}
	return err
}

func (c *call) checkPermission() error {
	action, attributes, err := c.readPermission()
	if err != nil {
		return c.absentAs(codeNoPermissionTarget, err)
	}
	if err := action.Check(attributes, c.settings, c.group); err != nil {
		return notFound("Info.Permission.NotExisted", "%s", err.Error())
	}
	return nil
}

// readPermission sets the call's group, and returns the action and the connection's attributes.
func (c *call) readPermission() (*role.Action, broker.Attributes, error) {
	action := role.Named(c.permission)
	if action == nil {
		return nil, nil, badRequest(fmt.Errorf("the permission must be %s or %s, not %.40q", role.Send, role.JoinLeave, c.permission))
	}
	// SDKs let a caller forget targetName, which must not come to mean every group.
	c.group = c.query.Get("targetName")
	if err := cmp.Or(c.query.Once("targetName"), valid.Group(c.group)); err != nil {
		return nil, nil, badRequest(fmt.Errorf("targetName must name one group: %w", err))
	}
	info, err := c.azureConnection()
	return action, info.Attributes, err
}
