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
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/lab/live"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/program"
)

func quiet(string, int, int) {}

// Run makes the runs that are due, until ctx is done, and calls finished after each.
func (s *Sweep) Run(ctx context.Context, finished func()) error {
	group, ctx := errgroup.WithContext(ctx)
	workers := runtime.GOMAXPROCS(0)
	if s.live() {
		workers = 1
	}
	group.SetLimit(workers)
	before := slices.Clone(s.rows)
	for point := range s.points() {
		planned := sync.OnceValues(func() (*experiment.Planned, error) { return s.plan(ctx, point, plan.Chosen) })
		for repeat := range s.Repeat {
			run := point*s.Repeat + repeat
			if ctx.Err() != nil || !s.mine(run) || !before[run].due() {
				continue
			}
			group.Go(func() error {
				r := &row{Version: program.Version, Network: s.digest, Point: point, Repeat: repeat + 1, Seed: s.seed(point, repeat)}
				s.fill(ctx, r, planned)
				if ctx.Err() != nil {
					return nil // a run that was cut short is made again
				}
				defer finished()
				return s.note(r)
			})
		}
	}
	return group.Wait()
}

// seed depends only on the sweep's seed and the run's place, and has few enough digits for a spreadsheet.
func (s *Sweep) seed(point, repeat int) uint64 {
	return rand.New(rand.NewPCG(s.origin.Seed, uint64(point)<<32|uint64(repeat))).Uint64N(1e15)
}

func (s *Sweep) plan(ctx context.Context, point int, scope plan.Scope) (*experiment.Planned, error) {
	file, err := s.network(s.Base, point)
	if err != nil {
		return nil, err
	}
	return experiment.Plan(ctx, file, scope, quiet)
}

// fill gives a row its figures, or the reason why it has none. What follows from the network and the
// design alone is a refusal, since a second try would end the same. Anything later is a failure.
func (s *Sweep) fill(ctx context.Context, r *row, planned func() (*experiment.Planned, error)) {
	p, err := planned()
	if err != nil {
		r.refuse(err)
		return
	}
	r.plan(p)
	if s.Mode == PlanOnly {
		return
	}
	e := experiment.New(p, experiment.Design{Count: s.Sessions, Duration: s.Duration, Seed: r.Seed})
	if s.Mode == Simulate {
		if err := e.CheckSimulation(); err != nil {
			r.refuse(err)
			return
		}
	}
	if err := s.measure(ctx, e, r); err != nil {
		r.Error = err.Error()
	}
}

// measure runs an experiment in a folder of its own, and analyzes it.
func (s *Sweep) measure(ctx context.Context, e *experiment.Experiment, r *row) error {
	final := filepath.Join(s.Dir, runsDir, fmt.Sprintf("%04d-%d", r.Point+1, r.Repeat))
	dir := final
	if s.worker != "" {
		dir += "." + s.worker
	}
	if err := os.RemoveAll(dir); err != nil { // left by a crash
		return err
	}
	defer func() { r.Kept = s.tidy(dir, final) }()
	if err := e.Claim(dir); err != nil {
		return err
	}
	var err error
	if s.live() {
		err = live.Run(ctx, e, s.Live)
	} else {
		err = e.SimulateToFolder(ctx, func() {})
	}
	if err != nil || ctx.Err() != nil {
		return errors.Join(err, ctx.Err())
	}
	assessment, err := experiment.Analysis{Dir: dir, ScoresOnly: s.Keep == 0, Progress: quiet}.Run()
	if err != nil {
		return err
	}
	r.measure(assessment.Summary)
	return nil
}
