// Manifold-bench puts a checked load on a realtime server, and compares Manifold with its peers.
//
// It exits with 0 on success, 1 if a run fails and 2 if the command line cannot be parsed.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"

	"github.com/alecthomas/kong"
)

const (
	exitFailure = 1
	exitUsage   = 2
)

type commandLine struct {
	Run   runCommand   `cmd:"" help:"Put a load on the server at an address."`
	Suite suiteCommand `cmd:"" help:"Start Manifold and its peers in turn, and compare them."`
}

func main() { os.Exit(run(os.Args[1:])) }

func run(arguments []string) int {
	parser := kong.Must(new(commandLine),
		kong.Name("manifold-bench"),
		kong.Description("Measures realtime servers, and fails on a lost, repeated or reordered message."),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true, FlagsLast: true, WrapUpperBound: 100}),
	)
	if len(arguments) == 0 {
		arguments = []string{"--help"}
	}
	chosen, err := parser.Parse(arguments)
	if err != nil {
		fmt.Fprintf(os.Stderr, "manifold-bench: %v\nRun \"manifold-bench --help\" for usage.\n", err)
		return exitUsage
	}

	// A collection walks every subscriber's stack, and would show as the server's latency.
	debug.SetGCPercent(400)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop)
	chosen.BindTo(ctx, (*context.Context)(nil))
	if err := chosen.Run(); err != nil {
		fmt.Fprintln(os.Stderr, "manifold-bench:", err)
		return exitFailure
	}
	return 0
}
