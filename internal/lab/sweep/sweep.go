// Package sweep runs a network at every point of a grid, and tabulates, judges and draws the results.
package sweep

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"sync"

	"github.com/veilhop/veilhop/internal/files/netfile"
	"github.com/veilhop/veilhop/internal/lab/live"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/program"
	"github.com/veilhop/veilhop/internal/results/runfolder"
)

// mostListed bounds each list of warnings or of points. The tables have all.
const mostListed = 10

// A Sweep is a design at work in a folder.
type Sweep struct {
	Design
	Base *netfile.File
	Dir  string
	// Keep is the bytes of run folders that may stay.
	Keep int64
	// Live applies if the mode is a place.
	Live live.Options

	origin runfolder.Origin
	// digest is that of the network file.
	digest string
	shard  Shard
	// worker names this process's own files. It is empty if the lock makes all files its own.
	worker   string
	lock     locker
	warnings []string

	mutex   sync.Mutex
	journal *os.File
	// rows is by point and then by repeat, with nil for what has not run.
	rows []*row
	// kept is the bytes of run folders that stay.
	kept int64
	// foreign counts the lines of the journals that are of another network.
	foreign int
}

// Open checks every point, and only then claims the folder or resumes in it. The seed may be nil.
// It returns why the network file is refused at the first few points where it is. Those points are no error.
func (s *Sweep) Open(ctx context.Context, seed *uint64, progress plan.Progress) (refusals []string, err error) {
	if err := s.check(); err != nil {
		return nil, err
	}
	for point := 0; point < s.points() && ctx.Err() == nil; point++ {
		progress("checking the points", point, s.points())
		file, err := s.network(s.Base, point)
		switch {
		case errors.Is(err, netfile.ErrUnknownKey), errors.Is(err, netfile.ErrBadOverride):
			return nil, fmt.Errorf("at %s: %w", s.name(point), err)
		case err != nil:
			refusals = append(refusals, s.refusal(point, err.Error()))
			continue
		case s.live():
			if err := live.Check(file.Network, s.Mode); err != nil {
				return nil, fmt.Errorf("at %s: %w", s.name(point), err)
			}
		}
		for _, warning := range file.Unaffected {
			s.warn(warning)
		}
	}
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	if len(refusals) == s.points() {
		return nil, allRefused(refusals[0])
	}
	return firstFew(refusals), s.claim(seed)
}

func (d *Design) refusal(point int, reason string) string {
	return fmt.Sprintf("%s is refused: %s", d.name(point), reason)
}

func allRefused(first string) error { return fmt.Errorf("no point can run; %s", first) }

func firstFew(lines []string) []string {
	if len(lines) <= mostListed {
		return lines
	}
	return append(lines[:mostListed:mostListed], fmt.Sprintf("and %d more such points, which %s has", len(lines)-mostListed, ResultsFile))
}

func (s *Sweep) warn(warning string) {
	if len(s.warnings) < mostListed && !slices.Contains(s.warnings, warning) {
		s.warnings = append(s.warnings, warning)
	}
}

// Warnings are about keys that do less than they seem to, and about rows of other versions or networks.
func (s *Sweep) Warnings() []string {
	warnings := slices.Clone(s.warnings)
	others := map[string]int{}
	for _, r := range s.rows {
		if r.done() && s.versionOf(r) != program.Version {
			others[s.versionOf(r)]++
		}
	}
	for _, version := range slices.Sorted(maps.Keys(others)) {
		warnings = append(warnings, fmt.Sprintf("%d runs were made by Veilhop %s, and this is %s, which may define a figure otherwise; the column version of %s tells them apart",
			others[version], version, program.Version, ResultsFile))
	}
	if s.foreign > 0 {
		warnings = append(warnings, fmt.Sprintf("%d runs in the journals were made with another %s, and are left out", s.foreign, runfolder.NetworkFile))
	}
	return warnings
}

func (s *Sweep) versionOf(r *row) string { return cmp.Or(r.Version, s.origin.Version) }

// A Tally counts a sweep's runs.
type Tally struct {
	// Runs is the sum of Done, Refused, Failed and Missing.
	Runs    int `json:"runs"`
	Done    int `json:"done"`
	Refused int `json:"refused"`
	Failed  int `json:"failed"`
	Missing int `json:"missing"`
	// Due counts the runs that Run would make.
	Due int `json:"-"`
}

// Tally returns the counts so far, of a shard its own.
func (s *Sweep) Tally() Tally {
	var t Tally
	for run, r := range s.rows {
		if !s.mine(run) {
			continue
		}
		t.Runs++
		if r.due() {
			t.Due++
		}
		switch {
		case r == nil:
			t.Missing++
		case r.Refused:
			t.Refused++
		case r.Error != "":
			t.Failed++
		default:
			t.Done++
		}
	}
	return t
}

// AllRefused returns an error if the sweep has no point that can run.
func (s *Sweep) AllRefused() error {
	t := s.Tally()
	if t.Refused < t.Runs {
		return nil
	}
	return allRefused(s.refusal(0, s.rows[0].notes()))
}

// rowsOf returns a point's rows, with nil for what has not run.
func (s *Sweep) rowsOf(point int) []*row { return s.rows[point*s.Repeat:][:s.Repeat] }

// runs returns the rows of a point that have figures.
func (s *Sweep) runs(point int) []*row {
	return slices.DeleteFunc(slices.Clone(s.rowsOf(point)), func(r *row) bool { return !r.done() })
}
