//go:build soak

package failover

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"manifold/integration/internal/harness"
	"manifold/integration/internal/traffic"
	"manifold/internal/redistest"
)

func TestSoakFailoverCostsNothingForEachOfTenThousandIdleClients(t *testing.T) {
	const clients, topic = 10_000, "idle"
	// Checkpoints and renewals are written every second, so this covers work that a failover puts off.
	const window = 3 * time.Second
	redis := redistest.StartProxied(t, redistest.Options{})
	hubs := harness.Start(t, harness.Options{
		Nodes: 2, RedisURL: redis.URL(), Hubs: map[string]string{hubName: traffic.HubConfig},
	}).Hub(t, hubName)
	idle := make([]*harness.Socket, clients)
	for n := range idle {
		idle[n] = subscribe(hubs[n/len(traffic.Protocols)%len(hubs)], n, topic)
	}
	c := gather(t, hubs, 8)
	replica := redis.Primary.StartReplica(t)
	time.Sleep(window) // for the checkpoints of the last arrivals

	usual, usualTime := countCommands(t, redis.Primary, func() { time.Sleep(window) })
	redis.Primary.PauseWrites(t, replica)
	spent, spentTime := countCommands(t, replica, func() {
		redis.KillAndPromote(t, replica)
		c.Flow()
		time.Sleep(window)
	})

	extra := spent - int(float64(usual)*spentTime.Seconds()/usualTime.Seconds())
	expectNoneClosed(t, c.finish())
	t.Logf("Redis ran %d commands in %v before the failover, and %d in %v from it on: %d more than usual. The longest pause of a publisher was %v",
		usual, usualTime.Round(time.Millisecond), spent, spentTime.Round(time.Millisecond), extra, c.longestPause())
	if extra > clients/2 {
		t.Errorf("the failover cost %d commands for %d idle clients", extra, clients)
	}
	hubs[0].Publish(topic, `"still here"`)
	for n, socket := range idle {
		frame := socket.Next()
		if frame.Has("event", "pusher:ping") { // A run of over 30 s has keep-alives.
			frame = socket.Next()
		}
		if !strings.Contains(frame.Text, "still here") {
			t.Fatalf("idle client %d got %v", n, frame)
		}
	}
}

// subscribe connects a client of the nth protocol.
func subscribe(hub *harness.Hub, n int, topic string) *harness.Socket {
	user := harness.AzureUser(fmt.Sprint("idle-", n), topic)
	switch traffic.Protocols[n%len(traffic.Protocols)] {
	case traffic.Pusher:
		client := hub.Pusher()
		client.Subscribe(topic)
		return client.Socket
	case traffic.TPS:
		client := hub.TPS()
		client.Listen("", topic)
		return client.Socket
	case traffic.Reliable:
		return hub.Azure(harness.AzureReliable, user).Socket
	default:
		return hub.Azure(harness.AzureJSON, user).Socket
	}
}

// countCommands returns how many commands a server ran during work, those of scripts too.
func countCommands(t *testing.T, server *redistest.Server, work func()) (int, time.Duration) {
	total := func() int {
		count, err := strconv.Atoi(server.Client.InfoMap(t.Context(), "stats").Item("Stats", "total_commands_processed"))
		if err != nil {
			t.Fatal(err)
		}
		return count
	}
	before, began := total(), time.Now()
	work()
	return total() - before, time.Since(began)
}
