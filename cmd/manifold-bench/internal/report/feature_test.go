package report

import (
	"slices"
	"strings"
	"testing"

	"manifold/cmd/manifold-bench/internal/suite"
)

func TestFeaturesAreJudgedAgainstPlainPusher(t *testing.T) {
	cells := []*suite.Cell{
		{Workload: "paced", Contender: "manifold", Median: suite.Sample{suite.CPUPerDelivery: 10}},
		{Workload: "paced", Contender: "resuming", Median: suite.Sample{suite.CPUPerDelivery: 14}},
		{Workload: "paced", Contender: "sse", Error: "lost message"},
		{Workload: "idle", Contender: "manifold", Median: suite.Sample{suite.MemoryPerConnection: 10}},
		{Workload: "idle", Contender: "resuming", Median: suite.Sample{suite.MemoryPerConnection: 11.5}},
		{Workload: "idle", Contender: "sse", Median: suite.Sample{suite.MemoryPerConnection: 11.5}},
		{Workload: "redis-unicast", Contender: "manifold", Median: suite.Sample{suite.Throughput: 1000}},
		{Workload: "redis-unicast", Contender: "history", Median: suite.Sample{suite.Throughput: 700}},
	}
	for _, cell := range cells {
		cell.Runs = []suite.Sample{cell.Median}
	}
	page := Markdown(&suite.Results{Scale: 1, Cells: cells})
	for _, want := range []string{
		"| Resuming clients, paced | CPU µs per delivery | 10.0 | 14.0 | 1.40× | ≤ 1.5× | met |",
		"| Resuming clients, idle | resident KB per connection | 10.0 | 11.5 | 1.15×, +1.50 | ≤ +1 | **missed** |",
		"| SSE, paced | CPU µs per delivery | 10.0 | failed | – | ≤ 1.2× | – |",
		"| SSE, idle | resident KB per connection | 10.0 | 11.5 | 1.15× | ≤ 1.2× | met |",
		"| deliveries/s | 1000 | 700 | 0.70× | ≥ 0.8× | **missed** |",
	} {
		if !strings.Contains(page, want) {
			t.Errorf("the page lacks %s\n%s", want, page)
		}
	}
}

func TestFeaturesNotInUseAreJudgedAgainstTheRelease(t *testing.T) {
	for _, test := range []struct {
		cost    float64
		repeats int
		want    string
	}{
		{10.2, 3, "| 0 of 1 worse | none worse | met |"},
		{12, 3, "| 1 of 1 worse | none worse | **missed** |"},
		{12, 2, "| 0 of 1 worse | none worse | – |"},
	} {
		cell := func(contender string, cost float64) *suite.Cell {
			run := suite.Sample{suite.CPUPerDelivery: cost}
			return &suite.Cell{Workload: "paced", Contender: contender, Median: run, Runs: slices.Repeat([]suite.Sample{run}, test.repeats)}
		}
		page := Markdown(&suite.Results{Scale: 1, Cells: []*suite.Cell{cell("manifold", test.cost), cell("manifold-release", 10)}})
		if !strings.Contains(page, test.want) {
			t.Errorf("the page lacks %s\n%s", test.want, page)
		}
	}
}
