package publish

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"manifold/protocol"
	"manifold/protocol/internal/historyapi"
)

const historyPrefix = "/history/"

// serveHistory serves GET and DELETE /history/{hub}/{topic}. An access key can sign a token for any topic,
// so it reads them all.
func (a *adapter) serveHistory(w http.ResponseWriter, r *protocol.Request) {
	var of destination
	w.Header().Set("Cache-Control", "no-store")
	body, status, err := a.answerHistory(r, &of)
	if err != nil {
		if status == http.StatusMethodNotAllowed {
			w.Header().Set("Allow", "GET, DELETE")
		}
		a.refuse(w, protocol.ActionAPI, of, status, err)
		return
	}
	if body != nil {
		w.Header().Set("Content-Type", "application/json")
	}
	w.WriteHeader(status)
	_, _ = w.Write(body) // A caller that has gone needs no reply.
}

func (a *adapter) answerHistory(r *protocol.Request, of *destination) (body []byte, status int, err error) {
	if r.Method != http.MethodGet && r.Method != http.MethodDelete {
		return nil, http.StatusMethodNotAllowed, errors.New("read a history with GET, or forget it with DELETE")
	}
	cfg := a.host.Config()
	pathErr := of.parse(cfg, historyPrefix, r.Path)
	if err := authenticate(cfg.AcceptedKeys(of.hub), historyPrefix, r.Header.Get("Authorization")); err != nil {
		return nil, http.StatusUnauthorized, err
	}
	if pathErr != nil {
		return nil, http.StatusBadRequest, pathErr
	}
	hub := a.host.Broker.Hub(of.hub.Name)

	if r.Method == http.MethodDelete {
		if r.URL.RawQuery != "" { // Its sender may mean to forget only a part.
			return nil, http.StatusBadRequest, errors.New("DELETE forgets a topic's whole history, and takes no query")
		} else if cfg.Listed(of.hub.Name) == nil { // With a mistyped name, its sender would think that the history is gone.
			return nil, http.StatusNotFound, fmt.Errorf("no hub is listed as %q, so nothing was deleted", of.hub.Name)
		} else if err := hub.ForgetHistory(r.Context(), strings.Clone(of.topic)); err != nil {
			return nil, http.StatusServiceUnavailable, err
		}
		return nil, http.StatusNoContent, nil
	}
	query, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, http.StatusBadRequest, fmt.Errorf("the query is malformed: %w", err)
	}
	for name := range query {
		if !slices.Contains(historyapi.Parameters, name) {
			return nil, http.StatusBadRequest, fmt.Errorf("the parameter %.40q is none of %s", name, strings.Join(historyapi.Parameters, ", "))
		}
	}
	request := historyapi.Request{Hub: hub, Topic: of.topic, Parameter: func(name string) []string { return query[name] }}
	return request.Answer(r.Context())
}
