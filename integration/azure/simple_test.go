package azure_test

import (
	"net/http"
	"strconv"
	"testing"

	"manifold/integration/internal/harness"
)

func TestSimpleClientsFramesAreEventsInOrder(t *testing.T) {
	a, _ := listed(t, handled)
	socket := a.Dial(t, a.AzurePath(nil)+"&webpubsub_mode=sendEvent", offering())
	const frames = 300
	for i := range frames {
		socket.Send(strconv.Itoa(i))
	}
	socket.Send([]byte{0xff})
	for i := range frames {
		frame := socket.Next()
		expectEqual(t, "reply", frame.Text, strconv.Itoa(i))
		expectEqual(t, "the reply is binary", frame.Binary, false)
	}
	expectEqual(t, "the last reply is binary", socket.Next().Binary, true)
	socket.Send("fail")
	expectContains(t, socket.ExpectClose(1011).Text, "400")
}

func TestSimpleClientWithoutAHandlerIsToldSo(t *testing.T) {
	a, _ := fresh(t)
	socket := a.Dial(t, a.AzurePath(nil), offering())
	socket.Send("anyone there?")
	closure := socket.ExpectClose(1011)
	expectContains(t, closure.Text, "no handler")
	expectEqual(t, "frames", len(closure.Frames), 0)
}

func TestSimpleClientSendsToItsGroupWhileItMay(t *testing.T) {
	a, b := fresh(t)
	watcher := b.Azure(harness.AzureJSON, member("bob", "a/b"))
	const mode = "&webpubsub_mode=sendToGroup&group=a%2Fb"
	echoing := a.Dial(t, a.AzurePath(harness.AzureUser("ann", "a/b"))+mode, offering())
	quiet := a.Dial(t, a.AzurePath(harness.AzureUser("cid", "a/b"))+mode+"&noEcho=true", offering())

	quiet.Send([]byte{0xff})
	watcher.Expect("group", "a/b", "fromUserId", "cid", "dataType", "binary", "data", "/w==")
	echoing.Send(`{"is":"text"}`)
	watcher.Expect("fromUserId", "ann", "dataType", "text", "data", `{"is":"text"}`)
	expectEqual(t, "first", echoing.Next().Text, "\xff")
	expectEqual(t, "the echo", echoing.Next().Text, `{"is":"text"}`)
	expectEqual(t, "first without echo", quiet.Next().Text, `{"is":"text"}`)

	id := call(t, b, http.MethodGet, "/users/ann/connections", http.StatusOK).Get("value.0.connectionId").Str
	call(t, b, http.MethodDelete, "/permissions/sendToGroup/connections/"+id+"?targetName=a%2Fb", http.StatusNoContent)
	echoing.Send("no longer")
	expectContains(t, echoing.ExpectClose(1008).Text, "sendToGroup")
	expectTexts(t, b, watcher)

	call(t, b, http.MethodPost, "/users/cid/:closeConnections?reason=bye", http.StatusNoContent)
	closure := quiet.ExpectClose(1000)
	expectContains(t, closure.Text, "Reason: bye")
	expectEqual(t, "frames", len(closure.Frames), 0)
}
