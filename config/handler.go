package config

import "slices"

// SystemHandler returns the first handler that takes connect, connected or disconnected
// from connections of protocol, or nil.
func (h *Hub) SystemHandler(protocol, event string) *Handler {
	for i := range h.Handlers {
		if handler := &h.Handlers[i]; handler.covers(protocol) && slices.Contains(handler.SystemEvents, event) {
			return handler
		}
	}
	return nil
}

// UserHandler returns the first handler that takes this user event, in any case,
// from connections of protocol, or nil.
func (h *Hub) UserHandler(protocol, event string) *Handler {
	for i := range h.Handlers {
		handler := &h.Handlers[i]
		if !handler.covers(protocol) {
			continue
		}
		for _, events := range handler.userEvents {
			if events.Match(event) {
				return handler
			}
		}
	}
	return nil
}

func (h *Handler) covers(protocol string) bool {
	return len(h.Protocols) == 0 || slices.Contains(h.Protocols, protocol)
}
