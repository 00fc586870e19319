package report

import (
	"encoding/xml"
	"strings"
	"testing"

	"manifold/cmd/manifold-bench/internal/suite"
)

func results() *suite.Results {
	cell := func(workload, contender string, median suite.Sample) *suite.Cell {
		return &suite.Cell{Workload: workload, Contender: contender, Median: median}
	}
	return &suite.Results{Scale: 1, Machine: "a <b> & c", Cells: []*suite.Cell{
		cell("burst", "manifold", suite.Sample{suite.Throughput: 1_600_000, suite.P99: 60, suite.LoadCores: 0.95}),
		cell("burst", "centrifugo", suite.Sample{suite.Throughput: 400_000, suite.P99: 50}),
		cell("burst", "azure", suite.Sample{suite.Throughput: 1_200_000}),
		cell("burst", "azure-reliable", suite.Sample{suite.Throughput: 1_200_000}),
		cell("paced", "manifold", suite.Sample{suite.CPUPerDelivery: 15}),
		cell("paced", "centrifugo", suite.Sample{suite.CPUPerDelivery: 20}),
		cell("paced", "tps", suite.Sample{suite.CPUPerDelivery: 18}),
		{Workload: "paced", Contender: "soketi", Error: "lost | `one`\nmessage"},
		cell("reconnect-1000", "manifold", suite.Sample{suite.Seconds: 0.5, suite.RedisCommandsPerClient: 4}),
		cell("reconnect-10000", "manifold", suite.Sample{suite.Seconds: 4, suite.RedisCommandsPerClient: 8}),
	}}
}

func TestTablesJudgeEachGoal(t *testing.T) {
	page := Markdown(results())
	for _, want := range []string{
		"| 1.60M† | 400k | – | **missed**: 4.00× Centrifugo (≥ 2), p99 1.20× Centrifugo (≤ 1) | met: 4.00× Centrifugo (≥ 3) |",
		"| 15.0 | 20.0 | failed | incomplete: 0.75× Centrifugo (≤ 1) | **missed**: 0.75× Centrifugo (≤ 0.7) |",
		"| 1.20M, **missed**: 0.75× (≥ 0.85) | – | 1.20M, met: 0.75× (≥ 0.65) |",
		"| 18.0, **missed**: 1.20× (≤ 1.15) |",
		"| 0.50 | 4.00 | 8.00× | 10× | met |",
		"| 4.00 | 8.00 | 2.00× | 1× | **missed** |",
		"† The load used 90%",
		"| paced | soketi | `lost \\| 'one' message` |",
	} {
		if !strings.Contains(page, want) {
			t.Errorf("the page lacks %s", want)
		}
	}
	if strings.Contains(page, "Unicast") {
		t.Error("the page shows a workload that was not run")
	}
	if t.Failed() {
		t.Log(page)
	}
}

func TestBarsAreInProportion(t *testing.T) {
	var chart struct {
		Panels []struct {
			Bars []struct {
				Width float64 `xml:"width,attr"`
			} `xml:"rect"`
		} `xml:"g"`
	}
	if err := xml.Unmarshal([]byte(Chart(results())), &chart); err != nil {
		t.Fatal(err)
	}
	if len(chart.Panels) != 2 || len(chart.Panels[0].Bars) != 2 || chart.Panels[0].Bars[0].Width != 4*chart.Panels[0].Bars[1].Width {
		t.Errorf("chart = %+v, want two panels, the first with bars of 4 to 1", chart)
	}
}
