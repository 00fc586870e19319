//go:build !linux

package socket

func (s *Socket) receive(handler Handler) error { return s.receiveBuffered(handler) }
