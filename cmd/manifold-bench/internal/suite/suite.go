// Package suite defines the workloads and their goals, and runs the servers through them in turn.
//
// Each run starts and stops its own servers and clients. Run pins the whole program to one core for good,
// so call it once, and do nothing else meanwhile.
package suite

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"

	"manifold/cmd/manifold-bench/internal/host"
	"manifold/cmd/manifold-bench/internal/server"
)

// resultsFormat changes when a field of Results changes its meaning.
const resultsFormat = 1

// Options choose what to run.
type Options struct {
	// Servers names contenders, or "own" for those of Manifold's that the release has too. Workloads names
	// comparisons, growths, either side of a growth, or "compare", "features", "targets" or "growth" for all of a kind.
	// Empty: all.
	Servers, Workloads []string
	Repeats            int
	// Duration is how long a run publishes, or idles.
	Duration time.Duration
	// Scale multiplies the numbers of connections and topics.
	Scale float64
	// Profiles holds any of cpu and heap. They are written to the directory Output.
	Profiles []string
	Output   string
	// Programs holds the paths of products. A peer that is not there is installed under Tools.
	// With a server.Release, each run of Manifold is paired with a run of that.
	Programs map[string]string
	Tools    string
	Log      io.Writer
}

type suite struct {
	options  Options
	programs map[string]string
	// serverCores holds two cores. Servers run on the first, or on both if the workload has twoCores.
	serverCores []int
	results     Results
}

// turn is one run that is to be made.
type turn struct {
	workload  Workload
	contender Contender
	repeat    int
}

// Run pins this program to one core and measures. A run that fails is recorded in its cell. If the
// context ends, the results so far come with the error.
func Run(ctx context.Context, options Options) (*Results, error) {
	turns, err := plan(options)
	if err != nil {
		return nil, err
	}
	cores, err := host.Cores()
	if err != nil {
		return nil, err
	}
	if len(cores) < 2 {
		return nil, errors.New("the suite needs two cores: one for the servers and one for the load")
	}
	s := &suite{options: options, programs: map[string]string{}, serverCores: cores[:2], results: Results{
		Format: resultsFormat, Date: time.Now().UTC().Truncate(time.Second), Machine: host.Describe(),
		Repeats: options.Repeats, Seconds: options.Duration.Seconds(), Scale: options.Scale,
		Profiled: len(options.Profiles) > 0, SharedCore: len(cores) == 2,
	}}
	if err := s.provide(ctx, turns); err != nil {
		return nil, err
	}
	if err := host.Pin(cores[len(cores)-1]); err != nil {
		return nil, err
	}
	return &s.results, s.run(ctx, turns)
}

func (s *suite) run(ctx context.Context, turns []turn) error {
	for done := 0; done < len(turns); {
		group := sideBySide(turns[done:])
		done += len(group)
		group = slices.DeleteFunc(slices.Clone(group), func(each turn) bool {
			cell := s.results.Cell(each.workload, each.contender)
			return cell != nil && cell.Error != ""
		})
		runtime.GC()
		attempts := s.tryTogether(ctx, group)
		if ctx.Err() != nil {
			fmt.Fprintln(s.options.Log, "interrupted")
			return context.Cause(ctx)
		}
		for i, each := range group {
			cell, made := s.results.Cell(each.workload, each.contender), attempts[i]
			if cell == nil {
				cell = &Cell{Workload: each.workload.Name, Contender: each.contender.Name}
				s.results.Cells = append(s.results.Cells, cell)
			}
			cell.add(made.sample, made.err)
			fmt.Fprintf(s.options.Log, "[%d/%d] %s, %s: %s\n",
				done-len(group)+i+1, len(turns), each.workload.Name, each.contender.Name, outcome(each.workload, made.sample, made.err))
		}
	}
	return nil
}

func outcome(workload Workload, sample Sample, err error) string {
	if err != nil {
		return "FAILED: " + err.Error()
	}
	line := fmt.Sprintf("%.2f %s", sample[workload.Metric], workload.Metric.Unit())
	if cores, ok := sample[LoadCores]; ok {
		line += fmt.Sprintf(" (servers %.0f%%, load %.0f%% of a core)", 100*sample[ServerCores], 100*cores)
	}
	return line
}

// plan alternates the runs whose figures are compared, so that a drift of the machine falls on all.
func plan(options Options) ([]turn, error) {
	switch {
	case options.Repeats < 1:
		return nil, errors.New("--repeats must be at least 1")
	case options.Duration <= 0:
		return nil, errors.New("--duration must be positive")
	case !(options.Scale > 0 && options.Scale <= 1):
		return nil, errors.New("--scale must be above 0 and at most 1")
	}
	servers, workloads := selection{wanted: options.Servers}, selection{wanted: options.Workloads}
	chosen := slices.DeleteFunc(slices.Clone(contenders), func(c Contender) bool {
		if c.isManifold() && !c.feature {
			return !servers.has(c.Name, "own")
		}
		return !servers.has(c.Name)
	})
	var turns []turn
	release := options.Programs[server.Release] != ""
	for _, workload := range Comparisons {
		var compared []turn
		wanted, features, targets := workloads.has("compare", workload.Name), workloads.has("features"), workloads.has("targets")
		for _, contender := range chosen {
			if wanted && workload.admits(contender) || (wanted || features) && inFeatures(workload, contender) ||
				targets && inTargets(workload, contender) {
				compared = append(compared, turn{workload: workload, contender: contender})
			}
		}
		paired := wanted || targets && inTargets(workload, Manifold.Release())
		turns = append(turns, repeatTurns(compared, options.Repeats, paired && release)...)
	}
	for _, growth := range Growths {
		var compared []turn
		paired := false
		for _, workload := range []Workload{growth.Small, growth.Large} {
			wanted := workloads.has("growth", growth.Name, workload.Name)
			paired = paired || wanted
			if (wanted || workloads.has("targets") && inTargets(workload, growth.Contender)) && slices.Contains(chosen, growth.Contender) {
				workload.Metric = growth.Bounds[0].Metric
				compared = append(compared, turn{workload: workload, contender: growth.Contender})
			}
		}
		turns = append(turns, repeatTurns(compared, options.Repeats, paired && release)...)
	}
	if err := errors.Join(servers.check("--servers"), workloads.check("--workloads")); err != nil {
		return nil, err
	}
	if len(turns) == 0 {
		return nil, errors.New("none of --servers takes part in any of --workloads")
	}
	return turns, nil
}

// repeatTurns can also pair each run of Manifold with one of the release. The two swap places in each
// repeat, so that neither always gains from going first or second.
func repeatTurns(compared []turn, repeats int, release bool) (turns []turn) {
	for repeat := range repeats {
		for _, own := range compared {
			own.repeat = repeat
			pair := []turn{own}
			if release && own.contender.isManifold() && !own.contender.feature {
				pair = append(pair, turn{own.workload, own.contender.Release(), repeat})
			}
			if repeat%2 == 1 {
				slices.Reverse(pair)
			}
			turns = append(turns, pair...)
		}
	}
	return turns
}

// selection is the value of a flag. It remembers every name that has is asked about, so that check can
// list the valid ones.
type selection struct{ wanted, known []string }

func (s *selection) has(names ...string) bool {
	found := len(s.wanted) == 0
	for _, name := range names {
		found = found || slices.Contains(s.wanted, name)
		if !slices.Contains(s.known, name) {
			s.known = append(s.known, name)
		}
	}
	return found
}

func (s *selection) check(flag string) error {
	for _, name := range s.wanted {
		if !slices.Contains(s.known, name) {
			return fmt.Errorf("%s: unknown name %q; choose from %s", flag, name, strings.Join(s.known, ", "))
		}
	}
	return nil
}

// provide finds or installs every program before anything is measured.
func (s *suite) provide(ctx context.Context, turns []turn) error {
	needsRedis := false
	for _, turn := range turns {
		needsRedis = needsRedis || turn.workload.nodes > 0
		product := turn.contender.product
		if s.programs[product] != "" {
			continue
		}
		program, version, err := s.locate(ctx, product)
		if err != nil {
			return err
		}
		s.programs[product], s.results.Versions = program, append(s.results.Versions, version)
	}
	if !needsRedis {
		return nil
	}
	version, err := server.RedisVersion(ctx)
	s.results.Versions = append(s.results.Versions, version)
	return err
}

func (s *suite) locate(ctx context.Context, product string) (program, version string, err error) {
	if program = s.options.Programs[product]; program != "" {
		if program, err = exec.LookPath(program); err != nil {
			return "", "", fmt.Errorf("--%s: %w", product, err)
		}
	} else if program, err = server.Install(ctx, product, s.options.Tools, s.options.Log); err != nil {
		return "", "", err
	}
	if program, err = filepath.Abs(program); err != nil {
		return "", "", err
	}
	version, err = server.Version(ctx, product, program)
	return program, version, err
}
