package command

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/capture"
	"github.com/veilhop/veilhop/internal/lab/conductor"
	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/lab/live"
	"github.com/veilhop/veilhop/internal/node/settings"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/program"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/internal/results/summary"
)

const maxDuration = 30 * 24 * time.Hour

type sessionCount experiment.Count

// UnmarshalText implements encoding.TextUnmarshaler.
func (c *sessionCount) UnmarshalText(text []byte) error {
	n, err := strconv.Atoi(string(text))
	if string(text) == "all" {
		n = int(experiment.All)
	} else if err != nil || n < 1 || n > experiment.MaxSessions {
		return fmt.Errorf("%q is neither all nor a number from 1 to %d", text, experiment.MaxSessions)
	}
	*c = sessionCount(n)
	return nil
}

// Sampling holds the flags that say which sessions a run has.
type Sampling struct {
	Duration time.Duration `default:"5s" help:"The length of each session."`
	Sessions sessionCount  `default:"1" placeholder:"N|all" help:"Draw N sessions from the prior (default 1), or run each once."`
	Seed     *uint64       `placeholder:"N" help:"The same seed gives the same sessions, and the same simulation. Without one, a random seed is used and stored."`
}

func (s *Sampling) check(shortest time.Duration) error {
	if s.Duration < shortest || s.Duration > maxDuration {
		return fmt.Errorf("--duration is %v; it must be from %v to %v", s.Duration, shortest, maxDuration)
	}
	return nil
}

// Trial holds what run and simulate share.
type Trial struct {
	NetworkFile
	SetFlag
	Out string `required:"" placeholder:"DIR" help:"The folder for the results. It must be new or empty."`
	Sampling
	LeakFlags
	FullFlag
	JSONFlag
}

// prepare plans the run, and then claims its folder if check allows.
func (t *Trial) prepare(ctx context.Context, shortest time.Duration, check func(*experiment.Experiment) error) (*experiment.Experiment, error) {
	if err := t.check(shortest); err != nil {
		return nil, program.BadInput(err)
	}
	file, err := t.apply(t.NetworkFile)
	if err != nil {
		return nil, err
	}
	scope := plan.Compared
	if !file.HasSecret() {
		scope = plan.Chosen
	}
	p, err := t.plan(ctx, file, scope)
	if err != nil {
		return nil, err
	}
	if p.Settled != nil {
		say("the least rate for the service is %g cells/s", p.Settled.Rate)
	}
	e := experiment.New(p, experiment.Design{Count: experiment.Count(t.Sessions), Duration: t.Duration, Seed: *cmp.Or(t.Seed, new(runfolder.NewSeed()))})
	if err := check(e); err != nil {
		return nil, program.BadInput(err)
	}
	return e, program.BadInput(e.Claim(t.Out))
}

// conclude prints and analyzes whatever was measured, even after a failure.
func (t *Trial) conclude(e *experiment.Experiment, net string, failure error) error {
	if len(e.Facts.Windows) == 0 {
		if failure == nil || errors.Is(failure, context.Canceled) {
			return errors.New("stopped before the first session")
		}
		return failure
	}
	program.Warn(e.Summary(net).Warnings...)
	analysis := Analyze{Dir: t.Out, LeakFlags: t.LeakFlags, FullFlag: t.FullFlag, JSONFlag: t.JSONFlag}
	return errors.Join(failure, analysis.analyze())
}

// Simulate is veilhop simulate.
type Simulate struct{ Trial }

// Run simulates.
func (c *Simulate) Run(ctx context.Context) error {
	if c.Seed == nil {
		c.Seed = new(uint64(rand.Uint32()))
	}
	e, err := c.prepare(ctx, time.Millisecond, (*experiment.Experiment).CheckSimulation)
	if err != nil {
		return err
	}
	say("simulating with --seed %d", *c.Seed)
	bar := newBar(int64(e.Length()), "session")
	return c.conclude(e, summary.Simulated, e.SimulateToFolder(ctx, func() { _ = bar.Add(1) }))
}

// DaemonFlags are the settings of run and deploy that go into each node's file.
type DaemonFlags struct {
	Rekey    time.Duration `default:"2m" help:"The time between changes of each link's key."`
	Realtime bool          `help:"Give the paced threads real-time priority. Needs CAP_SYS_NICE."`
}

func (f DaemonFlags) check() error {
	if f.Rekey < settings.MinRekey {
		return fmt.Errorf("--rekey is %v; it must be at least %v", f.Rekey, settings.MinRekey)
	}
	return nil
}

// Run is veilhop run.
type Run struct {
	Trial
	Net        string       `enum:"loopback,netns,docker,hosts" default:"loopback" help:"Where the nodes run: loopback, netns, docker or hosts."`
	Forever    bool         `help:"Draw sessions until interrupted, and rotate the capture."`
	MaxCapture program.Size `placeholder:"SIZE" help:"Keep only the newest part of the capture (default 1GB with --forever, else all)."`
	IPv6       bool         `name:"ipv6" help:"Use IPv6, with loopback or netns."`
	Deployment string       `placeholder:"DIR" help:"With --net hosts: the folder that veilhop deploy wrote."`
	Tap        string       `placeholder:"HOST:PORT" help:"With --net hosts: this host's address for the sniffer's copies (default: chosen from the routes)."`
	Pin        *bool        `negatable:"" help:"Pin each paced thread to a CPU (default: only if each relay can have its own)."`
	Record     string       `enum:"cells,all" default:"cells" help:"What the sniffer records: cells, or all, which adds link and control traffic and needs CAP_NET_RAW."`
	DaemonFlags
}

func (c *Run) check(e *experiment.Experiment) error {
	switch hosts := c.Net == live.Hosts; {
	case hosts && c.Deployment == "":
		return errors.New("--net hosts needs --deployment DIR, the folder that veilhop deploy wrote, which holds the controller's key")
	case !hosts && (c.Deployment != "" || c.Tap != ""):
		return errors.New("--deployment and --tap need --net hosts")
	case hosts && (c.Pin != nil || c.Realtime || c.Rekey != settings.DefaultRekey):
		return errors.New("with --net hosts, the nodes' own files set cpu, realtime and rekey")
	case c.IPv6 && c.Net != live.Loopback && c.Net != live.Netns:
		return errors.New("--ipv6 needs --net loopback or netns; with hosts, give the nodes IPv6 addresses")
	case c.Record == live.All && c.Net != live.Loopback && c.Net != live.Netns:
		return errors.New("--record all needs --net loopback or netns; elsewhere, capture with tcpdump on each host and give the files to veilhop analyze")
	case c.MaxCapture != 0 && c.MaxCapture < capture.MinLimit:
		return fmt.Errorf("--max-capture is %d bytes; it must be at least 1MiB", c.MaxCapture)
	}
	return cmp.Or(c.DaemonFlags.check(), live.Check(e.Network, c.Net))
}

// Run runs live.
func (c *Run) Run(ctx context.Context) error {
	if c.Forever && c.Sessions != 1 {
		return program.BadInput(errors.New("give either --forever or --sessions"))
	}
	if c.Forever {
		c.Sessions = sessionCount(experiment.Endless)
		c.MaxCapture = cmp.Or(c.MaxCapture, 1e9)
	}
	e, err := c.prepare(ctx, conductor.MinDuration, c.check)
	if err != nil {
		return err
	}
	clock := clockBar{sessions: e.Length(), each: c.Duration, done: make(chan struct{})}
	err = live.Run(ctx, e, live.Options{
		Net: c.Net, IPv6: c.IPv6, Deployment: c.Deployment, Tap: c.Tap, Rekey: c.Rekey, Pin: c.Pin, Realtime: c.Realtime,
		MaxCapture: int64(c.MaxCapture), Record: c.Record, Say: say, Begun: clock.begun,
	})
	clock.stop()
	return c.conclude(e, c.Net, err)
}
