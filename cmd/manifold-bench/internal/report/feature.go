package report

import (
	"fmt"

	"manifold/cmd/manifold-bench/internal/suite"
)

func featureRows(results *suite.Results) (rows [][]string) {
	if row := notInUseRow(results); row != nil {
		rows = append(rows, row)
	}
	for _, feature := range suite.Features {
		metric := feature.Workload.Metric
		cell, pusher := results.Cell(feature.Workload, feature.Contender), results.Cell(feature.Workload, suite.Manifold)
		if cell == nil {
			continue
		}
		change, limit, outcome := absent, bound(metric, feature.Ratio)+"×", absent
		if feature.Ratio == 0 {
			limit = fmt.Sprintf("≤ %+g", feature.Extra)
		}
		if ratios := pairRatios(cell, pusher, metric); len(ratios) > 0 {
			value := suite.Median(ratios)
			change, outcome = fmt.Sprintf("%.2f×", value), verdict(within(metric, value, feature.Ratio))
			if feature.Ratio == 0 {
				extra := cell.Median[metric] - pusher.Median[metric]
				change, outcome = fmt.Sprintf("%s, %+.2f", change, extra), verdict(extra <= feature.Extra)
			}
		}
		rows = append(rows, []string{feature.Title, metric.Unit(), ranged(pusher, metric), ranged(cell, metric), change, limit, outcome})
	}
	return rows
}

// notInUseRow sums up the table against the release, whose runs use none of the features. It is nil without that table.
func notInUseRow(results *suite.Results) []string {
	compared := releaseRows(results)
	if len(compared) == 0 {
		return nil
	}
	counts := map[string]int{}
	for _, row := range compared {
		counts[row[len(row)-1]]++
	}
	outcome := verdict(counts[worse] == 0)
	if counts[worse] == 0 && counts[absent] > 0 {
		outcome = absent
	}
	return []string{
		"Features not in use", "those against the release", absent, absent,
		fmt.Sprintf("%d of %d worse", counts[worse], len(compared)), "none worse", outcome,
	}
}
