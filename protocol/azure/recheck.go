package azure

import (
	"fmt"
	"slices"

	"manifold/broker"
	"manifold/config"
	"manifold/protocol/azure/internal/role"
)

// Recheck ends a connection that the configuration no longer allows. As at Azure, a connection
// outlives its token, and so the key that signed it.
func (s *session) Recheck() {
	hub, attributes := s.hub(), s.connection.Attributes()
	switch {
	case hub.Azure == nil:
		s.dismiss(errNoAzure(hub))
	case attributes[anonymousAttribute] != "" && !hub.Azure.Anonymous:
		s.dismiss(errNotAnonymous(hub))
	default:
		s.recheckGroups(hub, attributes)
	}
}

func (s *session) dismiss(cause error) {
	s.logRefusal("connect", "", cause)
	s.end(broker.CauseUnauthorized, cause.Error())
}

// recheckGroups looks for a group that the role for all groups no longer reaches. No frame tells a
// client that it has lost a group, so it loses the connection rather than miss messages unawares.
func (s *session) recheckGroups(hub *config.Hub, attributes broker.Attributes) {
	s.mu.Lock()
	groups := slices.Clone(s.joinedByRole)
	s.mu.Unlock()
	for _, group := range groups {
		if err := hub.CheckAllGroups(group); err != nil && role.JoinLeave.OnlyForAll(attributes, group) {
			s.logRefusal("subscribe", group, err)
			s.end(broker.CauseUnauthorized, fmt.Sprintf("the connection is no longer allowed in the group %q", group))
			return
		}
	}
}

// noteJoin follows a join of the client's own.
func (s *session) noteJoin(group string) {
	if !role.JoinLeave.OnlyForAll(s.connection.Attributes(), group) {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if !slices.Contains(s.joinedByRole, group) {
		s.joinedByRole = append(s.joinedByRole, group)
	}
}

// assumeJoinedByRole follows a recovery, which does not say who asked for each group. Any that the
// client could have joined itself counts as its own.
func (s *session) assumeJoinedByRole(hub *config.Hub) {
	for _, group := range s.connection.Topics() {
		if hub.CheckAllGroups(group) == nil {
			s.noteJoin(group)
		}
	}
}

func (s *session) forgetJoin(group string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if i := slices.Index(s.joinedByRole, group); i >= 0 {
		s.joinedByRole = slices.Delete(s.joinedByRole, i, i+1)
	}
}
