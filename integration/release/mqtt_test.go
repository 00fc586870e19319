package release_test

import (
	"net/http"
	"testing"

	"manifold/integration/internal/harness"
	"manifold/internal/redistest"
)

func TestMQTTWorksBesideAnOldNodeButForWills(t *testing.T) {
	t.Parallel()
	const (
		connect, connAck, disconnect    = 0x10, 0x20, 0xE0
		publish, duplicate, pubAck      = 0x32, 0x08, 0x40 // at QoS 1
		subscribe, subAck               = 0x82, 0x90
		version311, persistent, hasWill = 4, 0x00, 0x04
		sessionPresent, unavailable     = 1, 3
	)
	redis := redistest.Start(t, redistest.Options{})
	released := startNode(t, redis, harness.Released, longLease, "{azure: {}}").Hub(t, "chat")
	current := startNode(t, redis, harness.Current, longLease, "{azure: {}, mqtt: {}}").Hub(t, "chat")
	ann := harness.AzureUser("ann")
	released.Refused(t, released.MQTTPath(ann), harness.MQTTDial).Expect(t, http.StatusNotFound)
	bob := released.Azure(harness.AzureJSON, harness.AzureUser("bob", "up"))

	var device *harness.Socket
	expect := func(first byte, fields ...any) {
		t.Helper()
		if got, want := device.Next().Text, string(harness.MQTTPacket(first, fields...)); got != want {
			t.Fatalf("got %q, want %q", got, want)
		}
	}
	dial := func(flags int, will ...any) {
		t.Helper()
		device = current.Dial(t, current.MQTTPath(ann), harness.MQTTDial)
		device.Send(harness.MQTTPacket(connect, "MQTT", version311, flags, uint16(180), "device", will))
	}
	// An old node that ended the session would not publish its will.
	dial(hasWill, "up", "gone")
	expect(connAck, 0, unavailable)
	device.AwaitClose()

	dial(persistent)
	expect(connAck, 0, 0)
	device.Send(harness.MQTTPacket(subscribe, uint16(1), "down", 1))
	expect(subAck, uint16(1), 1)
	device.Send(harness.MQTTPacket(publish, "up", uint16(2), []byte("hello")))
	expect(pubAck, uint16(2))
	bob.Expect("group", "up", "fromUserId", "ann", "dataType", "binary", "data", "aGVsbG8=")
	bob.SendToGroup("down", "text", "unacknowledged")
	expect(publish, "down", uint16(1), []byte("unacknowledged"))

	device.Send(harness.MQTTPacket(disconnect))
	device.AwaitClose()
	released.AzureAPI("POST", "/connections/device/:send", "text/plain", "missed").Expect(t, http.StatusAccepted)
	dial(persistent)
	expect(connAck, sessionPresent, 0)
	expect(publish|duplicate, "down", uint16(1), []byte("unacknowledged"))
	expect(publish|duplicate, "$webpubsub/server/messages", uint16(2), []byte("missed"))

	released.AzureAPI("DELETE", "/connections/device", "", "").Expect(t, http.StatusNoContent)
	device.AwaitClose()
	dial(persistent)
	expect(connAck, 0, 0)
}
