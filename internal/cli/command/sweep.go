package command

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/schollz/progressbar/v3"

	"github.com/veilhop/veilhop/internal/lab/conductor"
	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/lab/live"
	"github.com/veilhop/veilhop/internal/lab/slurm"
	"github.com/veilhop/veilhop/internal/lab/sweep"
	"github.com/veilhop/veilhop/internal/node/settings"
	"github.com/veilhop/veilhop/internal/program"
	"github.com/veilhop/veilhop/internal/results/runfolder"
)

// Sweep is veilhop sweep.
type Sweep struct {
	NetworkFile
	Out      string       `required:"" placeholder:"DIR" help:"The folder for the results. The same command again resumes there."`
	Vary     []string     `sep:"none" placeholder:"KEY=A,B,C" help:"Give a key each value in turn, as in deadline=1ms,2ms or nodes.B.rate=500,1000. Repeat it for a grid; the first is the plots' axis."`
	Variant  []string     `sep:"none" placeholder:"NAME={KEY: VALUE}" help:"Compare named sets of keys. Repeat it for each."`
	Repeat   int          `default:"1" help:"The runs at each point. Two or more give intervals."`
	PlanOnly bool         `xor:"mode" help:"Plan each point, and run nothing."`
	Live     bool         `xor:"mode" help:"Run live, one run at a time, instead of simulating on all cores."`
	Net      string       `enum:"loopback,netns,docker" default:"loopback" help:"With --live: loopback, netns or docker."`
	Keep     program.Size `placeholder:"SIZE" help:"Keep run folders, with captures and reports, up to this size (default none)."`
	Shards   int          `placeholder:"N" help:"Run nothing here: prepare the folder for N shards, and collect those that are done. See veilhop shard."`
	Slurm    bool         `help:"Submit the missing shards (default: up to 100) as a Slurm job array, follow it, and collect them. A job that is still queued is followed again."`
	Sbatch   []string     `sep:"none" placeholder:"OPTION" help:"With --slurm, an option for sbatch, as in --sbatch=--time=30. Repeat it for each."`
	Sampling
	JSONFlag
	LeakFlags
}

func (c *Sweep) design() (d sweep.Design, err error) {
	d = sweep.Design{Mode: sweep.Simulate, Repeat: c.Repeat, Duration: c.Duration, Sessions: experiment.Count(c.Sessions)}
	shortest := time.Millisecond
	switch {
	case len(c.Vary)+len(c.Variant) == 0:
		return d, errors.New("give --vary KEY=A,B,C or --variant")
	case c.Shards < 0 || c.Shards > sweep.MaxShards:
		return d, fmt.Errorf("--shards is %d; it must be from 1 to %d", c.Shards, sweep.MaxShards)
	case len(c.Sbatch) > 0 && !c.Slurm:
		return d, errors.New("--sbatch needs --slurm")
	case c.PlanOnly && c.RequireClean:
		return d, errors.New("--require-clean needs runs, and --plan-only makes none")
	case c.Live:
		d.Mode, shortest = c.Net, conductor.MinDuration
	case c.Net != live.Loopback:
		return d, errors.New("--net needs --live")
	case c.PlanOnly:
		d.Mode = sweep.PlanOnly
	}
	for _, text := range c.Vary {
		var axis sweep.Axis
		if err := axis.Parse(text); err != nil {
			return d, fmt.Errorf("--vary: %w", err)
		}
		d.Axes = append(d.Axes, axis)
	}
	if len(c.Variant) > 0 {
		variants, err := sweep.Variants(c.Variant)
		if err != nil {
			return d, err
		}
		d.Axes = append(d.Axes, variants)
	}
	return d, c.check(shortest)
}

// Run sweeps.
func (c *Sweep) Run(ctx context.Context) (err error) {
	s, refusals, err := c.open(ctx)
	if err != nil {
		return unlessStopped(ctx, program.BadInput(err))
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	warned := slices.Concat(s.Warnings(), refusals)
	program.Warn(warned...)
	before := s.Tally()
	if before.Done > 0 {
		say("resuming: %d of %d runs are done", before.Done, before.Runs)
	}
	switch {
	case before.Due == 0:
	case c.Slurm:
		err = c.onSlurm(ctx, s)
	case c.Shards == 0:
		warnOfJob(s)
		err = work(ctx, s)
	default:
		warnOfJob(s)
	}
	err = errors.Join(err, s.Write(ctx))
	if err != nil {
		return err
	}
	news := slices.Concat(s.Warnings(), s.Troubles())
	program.Warn(slices.DeleteFunc(news, func(line string) bool { return slices.Contains(warned, line) })...)
	verdict := s.Verdict()
	switch {
	case !c.JSON:
		c.printTable(s, verdict)
	case s.AllRefused() == nil: // or else the refusal is the one document
		err = printJSON(s.Outcome())
	}
	if err != nil {
		return err
	}
	return c.conclude(ctx, s, verdict)
}

func (c *Sweep) printTable(s *sweep.Sweep, verdict sweep.Verdict) {
	s.Points().Cut(40, sweep.ResultsFile).Print(os.Stdout)
	if verdict.Result != "" {
		fmt.Printf("%s: %s\n", verdict.Result, verdict.Reason)
	}
	fmt.Printf("table: %s\nreport: %s\n", filepath.Join(c.Out, sweep.ResultsFile), filepath.Join(c.Out, runfolder.ReportFile))
}

func (c *Sweep) open(ctx context.Context) (s *sweep.Sweep, refusals []string, err error) {
	const usualShards = 100
	if c.Slurm && c.Shards == 0 {
		c.Shards = usualShards
	}
	s = newSweep(c.Out, c.Keep)
	s.Live.Net = c.Net
	s.Design, err = c.design()
	if err != nil {
		return nil, nil, err
	}
	s.Base, err = c.load()
	if err != nil {
		return nil, nil, err
	}
	stages := newStages()
	defer stages.clear()
	refusals, err = s.Open(ctx, c.Seed, stages.report)
	return s, refusals, err
}

// conclude returns the error that the exit status stands for.
func (c *Sweep) conclude(ctx context.Context, s *sweep.Sweep, verdict sweep.Verdict) error {
	t := s.Tally()
	switch {
	case ctx.Err() != nil:
		return fmt.Errorf("stopped after %d of %d runs; the same command resumes", t.Done, t.Runs)
	case t.Missing > 0:
		return c.incomplete(s)
	case t.Failed > 0:
		return fmt.Errorf("%d of %d runs failed; the same command tries them again", t.Failed, t.Runs)
	case t.Done == 0:
		return program.BadInput(s.AllRefused())
	}
	return c.judge(verdict.Result)
}

// incomplete says how to get the runs that are missing. That is no error if the folder was only being prepared.
func (c *Sweep) incomplete(s *sweep.Sweep) error {
	t := s.Tally()
	missing := fmt.Sprintf("%d of %d runs are missing, in the shards %s", t.Due, t.Runs, slurm.Ranges(s.Missing(c.Shards)))
	if c.Slurm {
		return fmt.Errorf("%s; their logs are in %s, and the same command submits them again", missing, s.Logs())
	}
	say("%s; run each with veilhop shard DIR NUMBER/%d, and then this command again", missing, c.Shards)
	if t.Missing < t.Runs || c.FailOnLeak || c.RequireClean {
		return errors.New("the sweep is not complete")
	}
	return nil
}

func newSweep(dir string, keep program.Size) *sweep.Sweep {
	return &sweep.Sweep{Dir: dir, Keep: int64(keep), Live: live.Options{Rekey: settings.DefaultRekey, Say: func(string, ...any) {}, Begun: func(int) {}}}
}

func work(ctx context.Context, s *sweep.Sweep) error {
	due := s.Tally().Due
	if due == 0 {
		return nil
	}
	bar := newBar(int64(due), "runs", progressbar.OptionSetRenderBlankState(true))
	defer func() { _ = bar.Clear() }()
	return s.Run(ctx, func() { _ = bar.Add(1) })
}

// Shard is veilhop shard.
type Shard struct {
	Dir   string       `arg:"" help:"A folder that veilhop sweep --shards prepared."`
	Shard sweep.Shard  `arg:"" help:"Which of how many, as in 3/8."`
	Keep  program.Size `placeholder:"SIZE" help:"Keep run folders up to this size, for all shards together (default none)."`
}

// Run makes the shard's runs that are missing.
func (c *Shard) Run(ctx context.Context) error {
	s := newSweep(c.Dir, c.Keep)
	if err := s.OpenShard(c.Shard); err != nil {
		return program.BadInput(err)
	}
	err := errors.Join(work(ctx, s), s.Close())
	t := s.Tally()
	if err == nil && t.Due > 0 {
		return fmt.Errorf("%d of the shard's %d runs failed or were stopped; the same command tries them again", t.Due, t.Runs)
	}
	return err
}
