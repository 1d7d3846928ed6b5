package sweep

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"

	"github.com/gofrs/flock"
	"golang.org/x/sync/errgroup"

	"github.com/veilhop/veilhop/internal/files/netfile"
	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/lab/live"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/program"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// A Sweep is a design at work in a folder.
type Sweep struct {
	Design
	Base *netfile.File
	Dir  string
	// Keep is the bytes of run folders that may stay.
	Keep int64
	// Live applies if the mode is a place.
	Live live.Options

	// worker names a shard's own files.
	shard   Shard
	worker  string
	origin  runfolder.Origin
	lock    *flock.Flock
	mutex   sync.Mutex
	journal *os.File
	// rows is by point and then by repeat, with nil for what has not run.
	rows     []*row
	kept     int64
	warnings []string
}

// Open checks every point, and only then claims the folder or resumes in it. The seed may be nil.
func (s *Sweep) Open(ctx context.Context, seed *uint64, progress plan.Progress) error {
	const mostWarnings = 10
	if err := s.check(); err != nil {
		return err
	}
	for point := range s.points() {
		progress("checking the points", point, s.points())
		file, err := s.network(s.Base, point)
		if err == nil && s.live() {
			err = live.Check(file.Network, s.Mode)
		}
		if err = errors.Join(err, ctx.Err()); err != nil {
			return err
		}
		for _, warning := range file.Unaffected {
			if len(s.warnings) < mostWarnings && !slices.Contains(s.warnings, warning) {
				s.warnings = append(s.warnings, warning)
			}
		}
	}
	return s.open(seed)
}

// A Tally counts a sweep's runs.
type Tally struct{ Runs, Done, Failed, Leaks, Unclean int }

// Tally returns the counts so far, of a shard its own. Done leaves out the runs that failed.
func (s *Sweep) Tally() Tally {
	var t Tally
	for run, r := range s.rows {
		if !s.mine(run) {
			continue
		}
		if t.Runs++; r != nil && r.Error != "" {
			t.Failed++
		} else if r != nil {
			if t.Done++; r.Verdict == summary.Leak {
				t.Leaks++
			}
			if r.unclean() {
				t.Unclean++
			}
		}
	}
	return t
}

func quiet(string, int, int) {}

// Run makes the runs that are missing or have failed, until ctx is done, and calls finished after each.
func (s *Sweep) Run(ctx context.Context, finished func()) error {
	group, ctx := errgroup.WithContext(ctx)
	if group.SetLimit(runtime.GOMAXPROCS(0)); s.live() {
		group.SetLimit(1)
	}
	before := slices.Clone(s.rows)
	for point := 0; point < s.points() && ctx.Err() == nil; point++ {
		planned := sync.OnceValues(func() (*experiment.Planned, error) {
			file, err := s.network(s.Base, point)
			if err != nil {
				return nil, err
			}
			return experiment.Plan(ctx, file, plan.Chosen, quiet)
		})
		for repeat := range s.Repeat {
			if r := before[point*s.Repeat+repeat]; r != nil && r.Error == "" || ctx.Err() != nil || !s.mine(point*s.Repeat+repeat) {
				continue
			}
			group.Go(func() error {
				r := &row{Version: program.Version, Point: point, Repeat: repeat + 1, Seed: rand.New(rand.NewPCG(s.origin.Seed, uint64(point)<<32|uint64(repeat))).Uint64N(1e15)}
				p, err := planned()
				if err == nil {
					err = s.trial(ctx, p, r)
				}
				if ctx.Err() != nil {
					return nil // a run that was cut short is made again
				} else if err != nil {
					r.Error = err.Error()
				}
				defer finished()
				return s.note(r)
			})
		}
	}
	return group.Wait()
}

func (s *Sweep) trial(ctx context.Context, p *experiment.Planned, r *row) error {
	if r.plan(p); s.Mode == PlanOnly {
		return nil
	}
	e := experiment.New(p, experiment.Design{Count: s.Sessions, Duration: s.Duration, Seed: r.Seed})
	final := filepath.Join(s.Dir, runsDir, fmt.Sprintf("%04d-%d", r.Point+1, r.Repeat))
	dir := strings.TrimSuffix(final+"."+s.worker, ".")
	if err := os.RemoveAll(dir); err != nil { // left by a crash
		return err
	}
	defer func() { r.Kept = s.tidy(dir, final) }()
	err := e.Claim(dir)
	if err == nil && s.live() {
		err = live.Run(ctx, e, s.Live)
	} else if err == nil {
		if err = e.CheckSimulation(); err == nil {
			err = e.SimulateToFolder(ctx, func() {})
		}
	}
	if err = errors.Join(err, ctx.Err()); err != nil {
		return err
	}
	a, err := experiment.Analysis{Dir: dir, ScoresOnly: s.Keep == 0, Progress: quiet}.Run()
	if err == nil {
		r.measure(a.Summary)
	}
	return err
}
