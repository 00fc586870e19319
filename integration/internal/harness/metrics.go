package harness

import (
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// Metrics maps each series, written as in name{label="value"}, to its value.
type Metrics map[string]float64

// Admin returns the node's admin listener.
func (n *Node) Admin() Endpoint { return Endpoint{Addr: n.AdminAddr, node: n, client: n.client} }

// Metrics scrapes the node.
func (n *Node) Metrics(t testing.TB) Metrics {
	t.Helper()
	metrics := Metrics{}
	for line := range strings.Lines(n.Admin().Get(t, "/metrics").Expect(t, http.StatusOK).Body) {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		space := strings.LastIndexByte(line, ' ')
		value, err := strconv.ParseFloat(line[space+1:], 64)
		must(t, err)
		metrics[line[:space]] = value
	}
	return metrics
}

var heapFigures = regexp.MustCompile(`(?s)# HeapAlloc = (\d+)\n.*# HeapObjects = (\d+)\n`)

// LiveHeap measures what the node holds after a collection. It needs admin.pprof.
func (n *Node) LiveHeap(t testing.TB) (bytes, objects float64) {
	t.Helper()
	// The heap in /metrics includes the garbage of the scrape itself. A profile has the figures
	// straight after a collection, and it takes two of those to empty a sync.Pool.
	var profile string
	for range 2 {
		request := n.Admin().Request(http.MethodGet, "/debug/pprof/heap?gc=1&debug=1", "", "")
		request.Header.Set("Authorization", "Bearer "+AccessKey)
		profile = n.Admin().Do(t, request).Expect(t, http.StatusOK).Body
	}
	figures := heapFigures.FindStringSubmatch(profile)
	if figures == nil {
		t.Fatalf("the heap profile lacks its figures:\n%s", profile)
	}
	bytes, _ = strconv.ParseFloat(figures[1], 64)
	objects, _ = strconv.ParseFloat(figures[2], 64)
	return bytes, objects
}

// Sum adds up the series of a metric that have all of labels, each written as in protocol="tps".
func (m Metrics) Sum(name string, labels ...string) float64 {
	var sum float64
	for series, value := range m {
		own, set, _ := strings.Cut(series, "{")
		if own == name && !slices.ContainsFunc(labels, func(label string) bool { return !strings.Contains(","+set, ","+label) }) {
			sum += value
		}
	}
	return sum
}
