package gateway

import (
	"errors"

	"manifold/broker"
	"manifold/protocol"
	"manifold/protocol/azure"
	"manifold/protocol/publish"
	"manifold/protocol/pusher"
	"manifold/protocol/tps"
)

// protocols is the one place that names them. A request goes to the first that takes it.
var protocols = []func(*protocol.Host) protocol.Adapter{
	pusher.New,
	azure.New,
	tps.New,
	publish.New,
}

// adapters is filled once, before anything can publish or join.
type adapters struct {
	all      []protocol.Adapter
	policers []protocol.TopicPolicer
	filterer protocol.Filterer
}

func (a *adapters) start(host *protocol.Host) {
	for _, build := range protocols {
		adapter := build(host)
		a.all = append(a.all, adapter)
		if policer, ok := adapter.(protocol.TopicPolicer); ok {
			a.policers = append(a.policers, policer)
		}
		if filterer, ok := adapter.(protocol.Filterer); ok {
			a.filterer = filterer
		}
	}
}

func (a *adapters) route(method, path string) protocol.Handler {
	for _, adapter := range a.all {
		if handler := adapter.Route(method, path); handler != nil {
			return handler
		}
	}
	return nil
}

// topicPolicy gives a topic all that any protocol needs of it.
func (a *adapters) topicPolicy(hub, topic string) (all broker.TopicPolicy) {
	for _, policer := range a.policers {
		one := policer.TopicPolicy(hub, topic)
		all = broker.TopicPolicy{Retain: max(all.Retain, one.Retain), Count: all.Count || one.Count, Notify: all.Notify || one.Notify}
	}
	return all
}

func (a *adapters) compileFilter(text string) (broker.Filter, error) {
	if a.filterer == nil {
		return nil, errors.New("no protocol has filters")
	}
	return a.filterer.CompileFilter(text)
}
