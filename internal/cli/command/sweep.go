package command

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/schollz/progressbar/v3"

	"github.com/veilhop/veilhop/internal/lab/conductor"
	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/lab/live"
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
	Slurm    bool         `help:"Submit the missing shards (default: up to 100) as a Slurm job array, follow it, and collect them."`
	Sbatch   []string     `sep:"none" placeholder:"OPTION" help:"With --slurm, an option for sbatch, as in --sbatch=--time=30. Repeat it for each."`
	Sampling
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
	if variants, err := sweep.Variants(c.Variant); err != nil {
		return d, err
	} else if len(c.Variant) > 0 {
		d.Axes = append(d.Axes, variants)
	}
	return d, c.check(shortest)
}

// Run sweeps.
func (c *Sweep) Run(ctx context.Context) (err error) {
	s := newSweep(c.Out, c.Keep)
	if s.Live.Net = c.Net; c.Slurm && c.Shards == 0 {
		c.Shards = 100
	}
	if s.Design, err = c.design(); err != nil {
		return program.BadInput(err)
	}
	if s.Base, err = c.load(); err != nil {
		return err
	}
	stages := newStages()
	err = s.Open(ctx, c.Seed, stages.report)
	if stages.clear(); err != nil {
		return unlessStopped(ctx, program.BadInput(err))
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	t := s.Tally()
	if program.Warn(s.Warnings()...); t.Done > 0 {
		say("resuming: %d of %d runs are done", t.Done, t.Runs)
	}
	if t.Done < t.Runs && c.Slurm {
		err = c.submit(ctx, s)
	} else if c.Shards == 0 {
		err = work(ctx, s)
	}
	if err = errors.Join(err, s.Write(ctx)); err != nil {
		return err
	}
	s.Points().Cut(40, sweep.ResultsFile).Print(os.Stdout)
	program.Warn(s.Failures()...)
	fmt.Printf("table: %s\nreport: %s\n", filepath.Join(c.Out, sweep.ResultsFile), filepath.Join(c.Out, runfolder.ReportFile))
	switch t = s.Tally(); {
	case ctx.Err() != nil:
		return fmt.Errorf("stopped after %d of %d runs; the same command resumes", t.Done, t.Runs)
	case c.Slurm && t.Done+t.Failed < t.Runs:
		return fmt.Errorf("%d of %d runs are missing, in the shards %s; their logs are in %s, and the same command submits them again", t.Runs-t.Done, t.Runs, sweep.Ranges(s.Missing(c.Shards)), filepath.Join(c.Out, "shards"))
	case t.Done+t.Failed < t.Runs:
		if say("%d of %d runs are missing, in the shards %s; run each with veilhop shard DIR NUMBER/%d, and then this command again", t.Runs-t.Done, t.Runs, sweep.Ranges(s.Missing(c.Shards)), c.Shards); t.Done+t.Failed > 0 || c.FailOnLeak || c.RequireClean {
			return errors.New("the sweep is not complete")
		}
	case t.Failed > 0:
		return fmt.Errorf("%d of %d runs failed; the same command tries them again", t.Failed, t.Runs)
	case c.FailOnLeak && t.Leaks > 0:
		return fmt.Errorf("the analysis found a leak in %d runs", t.Leaks)
	case c.RequireClean && t.Unclean > 0:
		return fmt.Errorf("%d runs have no clean verdict", t.Unclean)
	}
	return nil
}

func newSweep(dir string, keep program.Size) *sweep.Sweep {
	return &sweep.Sweep{Dir: dir, Keep: int64(keep), Live: live.Options{Rekey: settings.DefaultRekey, Say: func(string, ...any) {}, Begun: func(int) {}}}
}

func work(ctx context.Context, s *sweep.Sweep) error {
	t := s.Tally()
	if t.Done == t.Runs {
		return nil
	}
	bar := newBar(int64(t.Runs-t.Done), "runs", progressbar.OptionSetRenderBlankState(true))
	defer func() { _ = bar.Clear() }()
	return s.Run(ctx, func() { _ = bar.Add(1) })
}

func (c *Sweep) submit(ctx context.Context, s *sweep.Sweep) error {
	job, err := s.Submit(c.Shards, c.Sbatch)
	if err != nil {
		return err
	}
	say("submitted the shards %s as job %s", sweep.Ranges(s.Missing(c.Shards)), job)
	bar := newBar(int64(s.Tally().Runs), "runs", progressbar.OptionSetRenderBlankState(true))
	defer func() { _ = bar.Clear() }()
	return s.Follow(ctx, job, func() { _ = bar.Set(s.Tally().Done) })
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
	if t := s.Tally(); err == nil && t.Done < t.Runs {
		return fmt.Errorf("%d of the shard's %d runs failed or were stopped; the same command tries them again", t.Runs-t.Done, t.Runs)
	}
	return err
}
