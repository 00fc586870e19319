package azure_test

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sync/errgroup"

	"manifold/integration/internal/harness"
)

func eventFrame(name, text string) object {
	return object{"type": "event", "event": name, "dataType": "text", "data": text}
}

func invokeFrame(id, name, text string) object {
	return object{"type": "invoke", "invocationId": id, "target": "event", "event": name, "dataType": "text", "data": text}
}

// slowEvent returns the name of an event whose handler waits for release, or for the gateway to give up.
func slowEvent(t *testing.T) (name string, release func()) {
	name, released := unique("app.slow"), make(chan struct{})
	backend.Handle("POST /{hub}/"+name, func(_ http.ResponseWriter, r *http.Request) {
		select {
		case <-released:
		case <-r.Context().Done():
		}
	})
	release = sync.OnceFunc(func() { close(released) })
	t.Cleanup(release)
	return name, release
}

func TestFailedEventGetsAnErrorAckAndMayBeRepeated(t *testing.T) {
	a, _ := listed(t, handled)
	client := a.Azure(harness.AzureJSON, nil)
	ack := client.Request(eventFrame("unhandled", ""))
	expectAck(t, ack, "InternalServerError")
	expectContains(t, ack.Text, "no handler")
	for _, step := range []struct{ text, want string }{{"fail", "InternalServerError"}, {"once", ""}, {"twice", "Duplicate"}} {
		client.AckID = 1
		expectAck(t, client.Request(eventFrame("app.echo", step.text)), step.want)
	}
	expectTexts(t, a, client, "once")
	expectEqual(t, "calls of the handler", len(backend.All(eventOf("app.echo", client.ID))), 2)
}

func TestSlowHandlerHoldsUpOnlyLaterEvents(t *testing.T) {
	a, _ := listed(t, handled)
	slow, release := slowEvent(t)
	client, other := a.Azure(harness.AzureReliable, harness.AzureUser("ann")), a.Azure(harness.AzureJSON, nil)
	client.Send(eventFrame(slow, ""))
	client.Send(eventFrame("app.echo", "later"))
	backend.Await(t, eventOf(slow, client.ID))

	group := unique("group")
	client.Ping()
	client.Join(group)
	client.SendToGroup(group, "text", "meanwhile")
	client.Expect("data", "meanwhile")
	expectAck(t, other.Request(eventFrame("app.echo", "other")), "")
	expectEqual(t, "events that overtook", len(backend.All(eventOf("app.echo", client.ID))), 0)
	release()
	client.Expect("data", "later", "sequenceId", "2")
}

func TestFullEventQueueRefusesAloudAndHoldsUpNothing(t *testing.T) {
	a, _ := listed(t, handled)
	client := a.Azure(harness.AzureReliable, harness.AzureUser("ann"))
	slow, release := slowEvent(t)
	const count = (16 << 20) / maxMessageBytes
	for i := range count {
		frame := harness.JSON(eventFrame(slow, strconv.Itoa(i)))
		client.Send(frame + strings.Repeat(" ", maxMessageBytes-len(frame)))
	}
	client.Ping()
	ack := client.Request(eventFrame(slow, "refused"))
	expectAck(t, ack, "InternalServerError")
	expectContains(t, ack.Text, "wait for the handler")
	for range 2 { // a refused invocation frees its id
		client.Send(invokeFrame("1", slow, "refused"))
		expectAck(t, client.Expect("type", "invokeResponse", "invocationId", "1"), "InternalServerError")
	}
	client.Join(unique("group"))
	shared.Get(t).AwaitLog(t, "refused", client.ID, "wait for the handler")

	client.Send(eventFrame(slow, "no ack can refuse this"))
	expectDisconnected(t, client.Socket, 1008, "wait for the handler")
	release()
	expectEqual(t, "cause", backend.Await(t, eventOf("disconnected", client.ID)).Get("cause").Str, "overflow")
	events := backend.All(eventOf(slow, client.ID))
	expectEqual(t, "events ahead of disconnected", len(events), count)
	for i, event := range events {
		expectEqual(t, "event", event.Body, strconv.Itoa(i))
	}
}

func TestEventsSentBeforeACloseComeBeforeDisconnected(t *testing.T) {
	a, _ := listed(t, handled)
	slow, release := slowEvent(t)
	client := a.Azure(harness.AzureJSON, nil)
	client.Send(eventFrame(slow, ""))
	client.Send(eventFrame("app.remember", "last-words"))
	client.Close()
	client.AwaitClose()
	release()
	disconnected := backend.Await(t, eventOf("disconnected", client.ID))
	expectEqual(t, "state", disconnected.Header.Get("ce-connectionState"), "last-words")
}

func TestEveryInvokeIsAnswered(t *testing.T) {
	a, _ := listed(t, handled)
	client := a.Azure(harness.AzureReliable, nil)
	client.Send(invokeFrame("1", "app.echo", "hello"))
	expectEqual(t, "response", client.Next().Text, `{"type":"invokeResponse","invocationId":"1","success":true,"dataType":"text","data":"hello"}`)
	client.Send(invokeFrame("1", "app.remember", "state"))
	expectEqual(t, "empty response", client.Next().Text, `{"type":"invokeResponse","invocationId":"1","success":true}`)
	client.Send(`{"type":"invoke","invocationId":"2","target":"event","event":"app.nothing"}`)
	client.Expect("invocationId", "2", "success", "true")
	expectEqual(t, "state", backend.Await(t, eventOf("app.nothing", client.ID)).Header.Get("ce-connectionState"), "state")

	elsewhere := invokeFrame("3", "app.echo", "")
	elsewhere["target"] = "group"
	for _, test := range []struct {
		frame object
		want  string
	}{
		{invokeFrame("3", "app.echo", "fail"), "InternalServerError"},
		{invokeFrame("3", "unhandled", ""), "InternalServerError"},
		{invokeFrame("3", "app.a\nb", ""), "BadRequest"},
		{elsewhere, "BadRequest"},
	} {
		client.Send(test.frame)
		expectAck(t, client.Expect("type", "invokeResponse", "invocationId", "3"), test.want)
	}
	expectTexts(t, a, client)
}

func TestCancelledInvokeIsDroppedAndFreesItsID(t *testing.T) {
	a, _ := listed(t, handled)
	slow, _ := slowEvent(t)
	client := a.Azure(harness.AzureJSON, nil)
	client.Send(invokeFrame("running", slow, ""))
	client.Send(invokeFrame("waiting", "app.echo", "cancelled"))
	backend.Await(t, eventOf(slow, client.ID))
	for _, id := range []string{"unknown", "waiting", "running"} {
		client.Send(object{"type": "cancelInvocation", "invocationId": id})
	}
	client.Send(invokeFrame("running", "app.echo", "again"))
	client.Expect("invocationId", "running", "data", "again")
	expectEqual(t, "calls of the handler", len(backend.All(eventOf("app.echo", client.ID))), 1)
}

func TestNewlineInAnEventNameNeverReachesTheHandler(t *testing.T) {
	a, _ := listed(t, handled)
	client := a.Azure(harness.AzureJSON, nil)
	client.Send(eventFrame("app.a\r\nX-Injected: true", ""))
	expectDisconnected(t, client.Socket, 1007, "event name")
	expectContains(t, backend.Await(t, eventOf("disconnected", client.ID)).Get("reason").Str, "event name")
	about := func(d harness.Delivery) bool { return d.Header.Get("ce-connectionId") == client.ID }
	expectEqual(t, "requests (connect, connected, disconnected)", len(backend.All(about)), 3)
}

// The hub has a receiver of its own, which would otherwise slow every search of the shared one.
var (
	eagerBackend = harness.NewReceiver(nil)
	eager        = shared.AddHub("eager", "azure: {}\nhandlers: [{url: \""+eagerBackend.URL+"/{event}\", system_events: [connected]}]")
	eagerOnce    sync.Once
)

// welcome is a connected handler that calls back at once, through hub.
func welcome(hub *harness.Hub) http.HandlerFunc {
	return func(_ http.ResponseWriter, r *http.Request) {
		user, id := r.Header.Get("ce-userId"), r.Header.Get("ce-connectionId")
		added, _ := hub.Try(hub.AzureRequest(http.MethodPut, "/users/"+user+"/groups/"+user, "", ""))
		// A failure of these shows as a message that never comes.
		_, _ = hub.Try(hub.AzureRequest(http.MethodPost, "/connections/"+id+"/:send", textType, strconv.Itoa(added.Status)))
		_, _ = hub.Try(hub.AzureRequest(http.MethodPost, "/groups/"+user+"/:send", textType, user))
	}
}

func TestConnectedHandlerFindsTheConnectionOnTheOtherNode(t *testing.T) {
	a, b := listed(t, eager)
	eagerOnce.Do(func() { eagerBackend.Handle("POST /connected", welcome(b)) })
	var clients errgroup.Group
	clients.SetLimit(32)
	for range 1000 {
		clients.Go(func() error {
			user := unique("user")
			socket, _, err := a.TryDial(t, a.AzurePath(member(user)), offering())
			if err != nil {
				return err
			}
			defer socket.Drop()
			for _, want := range []string{"200", user} {
				if frame, err := socket.TryNext(harness.Patience); err != nil || frame.Text != want {
					return errors.Join(fmt.Errorf("%s got %q, want %q", user, frame.Text, want), err)
				}
			}
			return nil
		})
	}
	if err := clients.Wait(); err != nil {
		t.Fatal(err)
	}
}

func TestWaitingEventsAndTheirRepliesFollowARecovery(t *testing.T) {
	a, b := listed(t, handled)
	slow, release := slowEvent(t)
	client := a.Azure(harness.AzureReliable, nil)
	client.Send(eventFrame(slow, ""))
	client.Send(eventFrame("app.remember", "kept"))
	client.Send(eventFrame("app.nothing", ""))
	client.Send(invokeFrame("1", "app.remember", "invoked"))
	client.Send(eventFrame("app.echo", "follows"))
	client.Ping()
	client.Drop()
	back := b.Recover(client)
	release()
	back.Expect("data", "follows", "sequenceId", "1")
	back.Close()
	for event, want := range map[string]string{"app.nothing": "kept", "app.echo": "invoked", "disconnected": "invoked"} {
		expectEqual(t, "state of "+event, backend.Await(t, eventOf(event, client.ID)).Header.Get("Ce-Connectionstate"), want)
	}
}
