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

// A request goes to the first of the protocols that takes it.
var protocols = []func(*protocol.Host) protocol.Adapter{
	pusher.New,
	azure.New,
	tps.New,
	publish.New,
}

// adapters is filled once, before anything can publish or join.
type adapters struct {
	all      []protocol.Adapter
	policies []protocol.TopicPolicySource
	filterer protocol.Filterer
}

func (a *adapters) start(host *protocol.Host) {
	for _, build := range protocols {
		adapter := build(host)
		a.all = append(a.all, adapter)
		if source, ok := adapter.(protocol.TopicPolicySource); ok {
			a.policies = append(a.policies, source)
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
	for _, source := range a.policies {
		one := source.TopicPolicy(hub, topic)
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
