// Package experiment is what simulated and live runs share: it draws the
// sessions, keeps the accounts and fills the run folder.
package experiment

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/files/netfile"
	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// MaxSessions bounds a run. An endless one keeps the latest so many.
const MaxSessions = 20000

// A Count is a number of sessions to draw from the prior, or one of two words.
type Count int

// All runs each session of the prior once, and Endless draws until stopped.
const (
	All     Count = -1
	Endless Count = -2
)

// An Experiment is a planned run.
type Experiment struct {
	*topology.Network
	Dir string
	// Duration is that of one session.
	Duration time.Duration
	Ledger   *summary.Ledger
	Facts    public.Facts
	Truth    runfolder.Truth
	// Random draws the sessions and their covert sets.
	Random *rand.Rand

	planner  *plan.Planner
	strategy plan.Strategy
	count    Count
	order    []int // of a census
	drawn    int
	warnings []string
}

// New plans a run. It writes nothing.
func New(file *netfile.File, count Count, duration time.Duration, random *rand.Rand) (*Experiment, error) {
	e := &Experiment{
		Network: file.Network, Duration: duration, Random: random, Ledger: summary.NewLedger(file.Network, count == All),
		Truth: runfolder.Truth{Format: runfolder.Format}, planner: plan.NewPlanner(file.Network), count: count,
	}
	scope := plan.Compared
	if len(e.Sessions) == 1 {
		scope = plan.Chosen
	}
	p, err := e.planner.Plan(scope)
	if err != nil {
		return nil, err
	}
	details, err := e.planner.Details(p.Strategy)
	if err != nil {
		return nil, err
	}
	e.strategy, e.warnings = p.Strategy, slices.Concat(file.Warnings, details.Warnings)
	e.Facts = public.Facts{
		Format: runfolder.Format, Channels: map[string]netip.AddrPort{}, Census: count == All,
		Planned: p.Point, Curves: p.Curves, Strategy: public.Publish(file.Network, p.Strategy),
	}
	if count == All {
		e.order, e.count = random.Perm(len(e.Sessions)), Count(len(e.Sessions))
	}
	return e, nil
}

// Length returns the number of sessions in the run, or Endless.
func (e *Experiment) Length() Count { return e.count }

// Constant reports whether every draw has the same outcome.
func (e *Experiment) Constant() bool { return len(e.strategy) == 1 && len(e.strategy[0]) == 1 }

// Next draws a session and its covert relays. It returns nil after the last.
func (e *Experiment) Next() (*plan.Outcome, error) {
	if Count(e.drawn) == e.count {
		return nil, nil
	}
	session := schedule.Draw(e.Prior(), e.Random)
	if e.order != nil {
		session = e.order[e.drawn]
	}
	e.drawn++
	o, err := e.planner.Evaluate(session, e.strategy.Draw(session, e.Random))
	if err != nil {
		return nil, err
	}
	return o, e.planner.SizeCodes(o)
}

// Ran notes that a session took place.
func (e *Experiment) Ran(o *plan.Outcome, start, end time.Time) {
	if len(e.Facts.Windows) == MaxSessions {
		e.Facts.Windows, e.Truth.Sessions = e.Facts.Windows[1:], e.Truth.Sessions[1:]
	}
	e.Facts.Windows = append(e.Facts.Windows, public.Window{Start: start.UTC(), End: end.UTC()})
	e.Truth.Sessions = append(e.Truth.Sessions, runfolder.Name(e.Network, runfolder.Draw{Session: o.Session, Covert: o.Covert}))
}

// Warn adds a warning to the results, once.
func (e *Experiment) Warn(format string, args ...any) {
	const maxWarnings = 100
	if warning := fmt.Sprintf(format, args...); !slices.Contains(e.warnings, warning) && len(e.warnings) < maxWarnings {
		e.warnings = append(e.warnings, warning)
	}
}

// Summary returns the results so far, without the analysis. Net says where the run took place.
func (e *Experiment) Summary(net string) *summary.Summary {
	s := e.Ledger.Summary()
	s.Format, s.Net, s.SumRate.Expected = runfolder.Format, net, e.Facts.Planned.SumRate
	s.Warnings = append(s.Warnings, e.warnings...)
	for name, node := range s.Nodes {
		node.Channel = e.Facts.Channels[name]
		s.Nodes[name] = node
	}
	return s
}

// Save writes everything that an analysis needs beside the capture.
func (e *Experiment) Save(net string) error {
	return errors.Join(
		runfolder.Write(e.Dir, runfolder.TruthFile, &e.Truth),
		runfolder.Write(e.Dir, runfolder.PublicFile, &e.Facts),
		runfolder.Write(e.Dir, runfolder.SummaryFile, e.Summary(net)))
}
