package suite

import (
	"errors"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"manifold/cmd/manifold-bench/internal/server"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestPlanFollowsTheFlags(t *testing.T) {
	for _, test := range []struct{ servers, workloads, want string }{
		{"soketi centrifugo-history", "burst redis-unicast", "burst:soketi redis-unicast:centrifugo-history redis-unicast:soketi"},
		{"", "topics reconnect-10000", "topics-1000:manifold topics-100000:manifold reconnect-10000:manifold"},
		{"azure-reliable", "growth", "recover-500:azure-reliable recover-5000:azure-reliable"},
		{"own", "idle", "idle:manifold idle:azure idle:tps idle:azure-reliable"},
		{"", "features", "paced:manifold paced:resuming paced:sse paced:mqtt unicast:manifold unicast:stored-hubs " +
			"redis-unicast:manifold redis-unicast:history idle:manifold idle:resuming idle:sse idle:mqtt connect:manifold connect:stored-hubs"},
		{"", "compression", "compression:manifold compression:deflate compression:centrifugo compression:centrifugo-deflate"},
		{"sse history", "compare", "paced:sse redis-unicast:history idle:sse"},
		{"", "brust", `--workloads: unknown name "brust"; choose from compare, burst, features, targets, paced`},
		{"bun nchan tps", "redis-burst large tls-idle", "redis-burst:tps large:bun large:nchan"},
		{"soketi", "growth", "none of --servers"},
	} {
		turns, err := plan(Options{
			Servers: strings.Fields(test.servers), Workloads: strings.Fields(test.workloads), Repeats: 1, Duration: time.Second, Scale: 1,
		})
		if got := describe(turns); got != test.want && (err == nil || !strings.HasPrefix(err.Error(), test.want)) {
			t.Errorf("%+v: got %q, %v", test, got, err)
		}
	}
}

func TestRunsThatAreComparedAlternate(t *testing.T) {
	turns, err := plan(Options{
		Servers: []string{"manifold", "soketi"}, Workloads: []string{"burst", "topics"}, Repeats: 2, Duration: time.Second, Scale: 1,
	})
	want := "burst:manifold burst:soketi burst:manifold burst:soketi " +
		"topics-1000:manifold topics-100000:manifold topics-1000:manifold topics-100000:manifold"
	if got := describe(turns); err != nil || got != want {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestReleaseRunsNextToManifoldAndSwapsPlaces(t *testing.T) {
	turns, err := plan(Options{
		Servers: []string{"manifold", "soketi"}, Workloads: []string{"burst", "topics-1000"}, Repeats: 2, Duration: time.Second, Scale: 1,
		Programs: map[string]string{server.Release: "old"},
	})
	want := "burst:manifold burst:manifold-release burst:soketi burst:manifold-release burst:manifold burst:soketi " +
		"topics-1000:manifold topics-1000:manifold-release topics-1000:manifold-release topics-1000:manifold"
	if got := describe(turns); err != nil || got != want {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestFeaturesAreNotPairedWithTheRelease(t *testing.T) {
	for workloads, want := range map[string]string{
		"redis-unicast": "redis-unicast:manifold redis-unicast:manifold-release redis-unicast:history",
		"features":      "paced:manifold unicast:manifold redis-unicast:manifold redis-unicast:history idle:manifold connect:manifold",
	} {
		turns, err := plan(Options{
			Servers: []string{"manifold", "history"}, Workloads: []string{workloads}, Repeats: 1, Duration: time.Second, Scale: 1,
			Programs: map[string]string{server.Release: "old"},
		})
		if got := describe(turns); err != nil || got != want {
			t.Errorf("%s: got %q, %v", workloads, got, err)
		}
	}
}

func TestTargetsRunOnlyWhatTheirTableNeeds(t *testing.T) {
	turns, err := plan(Options{
		Workloads: []string{"targets"}, Repeats: 1, Duration: time.Second, Scale: 1, Programs: map[string]string{server.Release: "old"},
	})
	want := "burst:manifold burst:bun paced:manifold paced:bun unicast:manifold unicast:bun unicast:nchan " +
		"redis-burst:manifold redis-burst:centrifugo redis-unicast:manifold redis-unicast:manifold-release redis-unicast:centrifugo " +
		"idle:manifold idle:bun large:manifold large:nchan large:centrifugo tls-idle:manifold tls-idle:soketi reconnect-1000:manifold"
	if got := describe(turns); err != nil || got != want {
		t.Errorf("got %q, %v", got, err)
	}
}

func describe(turns []turn) string {
	var names []string
	for _, turn := range turns {
		names = append(names, turn.workload.Name+":"+turn.contender.Name)
	}
	return strings.Join(names, " ")
}

func TestCellHoldsTheMedianUntilARunFails(t *testing.T) {
	var cell Cell
	for _, step := range []struct{ run, median float64 }{{9, 9}, {1, 5}, {2, 2}} {
		cell.add(Sample{Throughput: step.run}, nil)
		if got, _ := cell.Figure(Throughput); got != step.median {
			t.Errorf("after %v the median is %v, want %v", step.run, got, step.median)
		}
	}
	cell.add(Sample{Throughput: 3}, errors.New("lost message"))
	if got, ok := cell.Figure(Throughput); ok {
		t.Errorf("a failed cell has the figure %v", got)
	}
}

func TestOnlyRunsOfOneRepeatAreMadeSideBySide(t *testing.T) {
	turns, err := plan(Options{
		Servers: []string{"manifold", "stored-hubs"}, Workloads: []string{"burst", "unicast"}, Repeats: 2, Duration: time.Second, Scale: 1,
	})
	var groups []string
	for len(turns) > 0 {
		group := sideBySide(turns)
		groups, turns = append(groups, describe(group)), turns[len(group):]
	}
	want := "burst:manifold, burst:manifold, unicast:manifold unicast:stored-hubs, unicast:manifold unicast:stored-hubs"
	if got := strings.Join(groups, ", "); err != nil || got != want {
		t.Errorf("got %q and the error %v", got, err)
	}
}
