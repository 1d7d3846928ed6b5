// Package command is the command line of veilhop. Results go to standard output,
// and progress and warnings to standard error.
package command

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"strings"

	"github.com/veilhop/veilhop/internal/files/netfile"
	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/program"
)

// Veilhop lists the commands.
type Veilhop struct {
	Init     Init     `cmd:"" help:"Write a commented network file to start from."`
	Import   Import   `cmd:"" help:"Print a network file for a graph in GraphML, GML, DOT, JSON or a table."`
	Plan     Plan     `cmd:"" help:"Choose the covert relays, and predict rates, losses and anonymity."`
	Simulate Simulate `cmd:"" help:"Run a network in virtual time, and analyze it."`
	Run      Run      `cmd:"" help:"Run a network as processes over UDP, and analyze it."`
	Sweep    Sweep    `cmd:"" help:"Vary keys of a network file over a grid, and tabulate and plot the results."`
	Shard    Shard    `cmd:"" help:"Run one part of a sweep, on any host that shares its folder."`
	Analyze  Analyze  `cmd:"" help:"Play the eavesdropper against a run's capture."`
	Export   Export   `cmd:"" help:"Write a run as a data set for other people's attackers."`
	Score    Score    `cmd:"" help:"Score their answers, as Veilhop's own attacker is scored."`
	Compare  Compare  `cmd:"" help:"Print the results of runs side by side."`
	Deploy   Deploy   `cmd:"" help:"Write keys, configurations and Compose or systemd files."`
	Clean    Clean    `cmd:"" help:"Remove the namespaces and containers that a crashed run left."`
	Send     Send     `cmd:"" help:"Send a file into a tunnel."`
	Receive  Receive  `cmd:"" help:"Receive a file from a tunnel."`
	program.Common
}

// NetworkFile is the argument of the commands that read one.
type NetworkFile struct {
	File string `arg:"" help:"The network file."`
}

func (n NetworkFile) load() (*netfile.File, error) {
	file, err := netfile.Load(n.File)
	return file, program.BadInput(err)
}

// SetFlag changes keys of the network file for one command.
type SetFlag struct {
	Set []string `placeholder:"KEY=VALUE" sep:"none" help:"Give a key of the network file another value, as in --set anonymity=0.8 or --set link.loss=0.01."`
}

func (s SetFlag) apply(n NetworkFile) (*netfile.File, error) {
	file, err := n.load()
	if err != nil || len(s.Set) == 0 {
		return file, err
	}
	var overrides []netfile.Override
	for _, setting := range s.Set {
		key, value, found := strings.Cut(setting, "=")
		if !found || key == "" {
			return nil, program.BadInput(fmt.Errorf("--set %s is not of the form KEY=VALUE, as in --set anonymity=0.8", setting))
		}
		overrides = append(overrides, netfile.Override{Key: key, Value: value})
	}
	changed, err := file.With("", overrides)
	if err != nil {
		return nil, program.BadInput(fmt.Errorf("%s with --set: %w", n.File, netfile.WithoutLine(err)))
	}
	changed.Warnings = append(changed.Warnings, changed.Unaffected...)
	return changed, nil
}

// plan shows progress, and stops at Ctrl-C.
func (n NetworkFile) plan(ctx context.Context, file *netfile.File, scope plan.Scope) (*experiment.Planned, error) {
	stages := newStages()
	defer stages.clear()
	if n := file.Network; n.AutoCover && len(n.Prior.Entries()) > 10_000 {
		debug.SetGCPercent(30) // its strategy can take a gigabyte, and has few pointers to follow
	}
	p, err := experiment.Plan(ctx, file, scope, stages.report)
	if err != nil {
		return nil, unlessStopped(ctx, program.BadInput(fmt.Errorf("%s: %w", n.File, err)))
	}
	return p, nil
}

var errStopped = errors.New("stopped")

// unlessStopped keeps an interruption from being blamed on the input.
func unlessStopped(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return errStopped
	}
	return err
}
