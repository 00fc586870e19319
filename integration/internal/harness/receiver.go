package harness

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/tidwall/gjson"
)

// Delivery is one request to a Receiver.
type Delivery struct {
	Method string
	URL    *url.URL
	Header http.Header
	Body   string
	At     time.Time
}

// Get returns a field of a JSON body, by gjson path.
func (d Delivery) Get(path string) gjson.Result { return gjson.Get(d.Body, path) }

// Match selects deliveries.
type Match func(Delivery) bool

// CloudEvent matches an event by its name, such as "connected", and by pairs of a header and its value.
func CloudEvent(name string, headers ...string) Match {
	return func(d Delivery) bool {
		for i := 0; i < len(headers); i += 2 {
			if d.Header.Get(headers[i]) != headers[i+1] {
				return false
			}
		}
		return d.Header.Get("Ce-Eventname") == name
	}
}

// PusherEvent matches a webhook in Pusher's format that holds an event of this name on this
// channel, with pairs of a further field and its value.
func PusherEvent(name, channel string, fields ...string) Match {
	pairs := append([]string{"name", name, "channel", channel}, fields...)
	return func(d Delivery) bool {
		return slices.ContainsFunc(d.Get("events").Array(), func(event gjson.Result) bool {
			return Frame{Text: event.Raw}.Has(pairs...)
		})
	}
}

// Receiver is a backend that records every request. By default it passes the CloudEvents validation
// and answers 200 to the rest.
type Receiver struct {
	URL string

	server     *httptest.Server
	routes     *http.ServeMux
	mutex      sync.Mutex
	deliveries []Delivery
}

// NewReceiver starts a receiver. With a nil t it lasts for the whole run, so that a package variable
// can hold it and a shared cluster's configuration can name its URL.
func NewReceiver(t testing.TB) *Receiver {
	r := &Receiver{routes: http.NewServeMux()}
	r.server = httptest.NewServer(http.HandlerFunc(r.serve))
	r.URL = r.server.URL
	if t != nil {
		t.Cleanup(func() {
			r.server.CloseClientConnections()
			r.server.Close()
		})
	}
	return r
}

// Handle answers the requests that match an http.ServeMux pattern, such as "POST /chat/{event}".
// They are still recorded first.
func (r *Receiver) Handle(pattern string, handler http.HandlerFunc) {
	r.routes.Handle(pattern, handler)
}

func (r *Receiver) serve(w http.ResponseWriter, request *http.Request) {
	body, err := io.ReadAll(request.Body)
	if err != nil {
		return
	}
	request.Body = io.NopCloser(bytes.NewReader(body))
	r.mutex.Lock()
	r.deliveries = append(r.deliveries, Delivery{
		Method: request.Method, URL: request.URL, Header: request.Header, Body: string(body), At: time.Now(),
	})
	r.mutex.Unlock()
	if _, pattern := r.routes.Handler(request); pattern != "" {
		r.routes.ServeHTTP(w, request)
	} else if request.Method == http.MethodOptions {
		w.Header().Set("Webhook-Allowed-Origin", "*")
	}
}

// All returns the deliveries so far that match, in order of arrival. Nil matches any.
func (r *Receiver) All(match Match) []Delivery {
	r.mutex.Lock()
	all := slices.Clone(r.deliveries)
	r.mutex.Unlock()
	return slices.DeleteFunc(all, func(d Delivery) bool { return match != nil && !match(d) })
}

// Await returns the first delivery that matches, however long ago it came.
func (r *Receiver) Await(t testing.TB, match Match) Delivery {
	t.Helper()
	return r.AwaitCount(t, 1, match)[0]
}

// AwaitCount waits until at least count deliveries match, and returns all that do.
func (r *Receiver) AwaitCount(t testing.TB, count int, match Match) []Delivery {
	t.Helper()
	var found []Delivery
	Eventually(t, func() error {
		if found = r.All(match); len(found) < count {
			return fmt.Errorf("%d webhooks match, want %d", len(found), count)
		}
		return nil
	})
	return found
}
