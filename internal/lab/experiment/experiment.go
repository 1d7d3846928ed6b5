// Package experiment is what simulated and live runs share: it draws the
// sessions, keeps the accounts and fills the run folder.
package experiment

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"regexp"
	"slices"
	"sort"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/model/lasting"
	"github.com/veilhop/veilhop/internal/model/prior"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/predict"
	"github.com/veilhop/veilhop/internal/program"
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
	*spec.Network
	Design
	Dir    string
	Ledger *summary.Ledger
	Facts  public.Facts
	Truth  runfolder.Truth
	// Random draws the sessions and their covert sets.
	Random *rand.Rand

	planned *Planned
	count   Count
	order   []int // of a census
	drawn   int
	last    topology.Draw
	prior   prior.Prior
	// latest is the end of the latest session by the wall clock.
	latest   time.Time
	warnings []string
	// told counts the times that corrupt nodes have told.
	told int
}

// A Design says which sessions a run has.
type Design struct {
	Count Count
	// Duration is that of one session.
	Duration time.Duration
	// Seed decides the sessions and their covert sets, and all of a simulation.
	Seed uint64
}

// New returns a run that has not begun. It writes nothing.
func New(p *Planned, design Design) *Experiment {
	var seed [32]byte
	binary.LittleEndian.PutUint64(seed[:], design.Seed)
	census := design.Count == All
	e := &Experiment{
		Network: p.Network, Design: design, Random: rand.New(rand.NewChaCha8(seed)), Ledger: summary.NewLedger(p.Network, census),
		Truth: runfolder.Truth{Format: runfolder.Format}, planned: p, prior: p.Prior, count: design.Count, warnings: slices.Concat(p.Warnings, p.Details.Warnings),
		Facts: public.Facts{
			Format: runfolder.Format, Channels: map[string]netip.AddrPort{}, Census: census, Network: public.Digest(p.Source),
			Planned: p.Plan.Point, Curves: p.Plan.Curves, Drawn: p.Plan.Drawn,
		},
	}
	if assessed := p.Plan.Assessment; assessed != nil {
		e.Facts.Alphas, e.Facts.Lasting = &assessed.Alphas, assessed.Lasting
	}
	if e.Facts.Publish(p.Network, p.Plan.Strategy); census {
		if e.order, e.count = e.Random.Perm(len(e.Prior.Entries())), Count(len(e.Prior.Entries())); e.Stay > 0 {
			e.Warn("--sessions all runs each session once, so none stays; give a number to measure the patient attacker")
		}
	}
	return e
}

// Claim makes dir the run's folder.
func (e *Experiment) Claim(dir string) error {
	if e.Facts.Census && e.Lasting > 0 {
		return errors.New("--sessions all runs each session once, so no flow lasts; give --sessions a number")
	}
	if e.Facts.Census && !e.Prior.Listed() {
		return errors.New("--sessions all needs a prior that is listed, and this one is too large; give --sessions a number")
	} else if e.count > MaxSessions {
		return fmt.Errorf("the prior has %d sessions, and a run has at most %d; give --sessions a number", e.count, MaxSessions)
	}
	if err := runfolder.Claim(dir, e.planned.File); err != nil {
		return err
	}
	e.Dir = dir
	origin := runfolder.Here(program.Version, e.Seed)
	if len(e.Libraries) > 0 {
		origin.Command = withoutTraces(origin.Command)
	}
	return runfolder.Write(dir, runfolder.OriginFile, origin)
}

var namesATrace = regexp.MustCompile(`\b(trace|client|server|replies)\s*[:=]`)

// withoutTraces keeps the files and the addresses of recordings out of a stored command. The stored network file has what they set.
func withoutTraces(command []string) []string {
	command = slices.Clone(command)
	for i, argument := range command {
		if namesATrace.MatchString(argument) {
			command[i] = "(left out: see " + runfolder.NetworkFile + ")"
		}
	}
	return command
}

// Planned returns the plan that the run follows.
func (e *Experiment) Planned() *Planned { return e.planned }

// Length returns the number of sessions in the run, or Endless.
func (e *Experiment) Length() Count { return e.count }

// Constant reports whether every draw has the same outcome.
func (e *Experiment) Constant() bool {
	return !e.HasSecret() && len(e.planned.Plan.Strategy[0]) == 1
}

// Next draws a session and its covert relays. It returns nil after the last.
func (e *Experiment) Next() (*predict.Outcome, error) {
	if Count(e.drawn) == e.count {
		return nil, nil
	}
	if e.Lasting > 0 && e.HasSecret() {
		e.drawn++
		e.last = lasting.Next(e.prior, e.planned.Plan.Strategy, e.Lasting, e.last, e.Random)
		return e.planned.prepare(e.last, e.Duration)
	}
	stays := e.order == nil && e.drawn > 0 && e.Stay > 0 && e.Random.Float64() < e.Stay
	if e.order != nil {
		e.last.Entries = []int{e.order[e.drawn]}
	} else if !stays {
		e.last.Entries = e.prior.Draw(e.Random)
	}
	if e.drawn++; !stays || !e.KeepCovert {
		e.last.Choice = e.planned.Plan.Strategy.Draw(e.last.Entries, e.Random)
	}
	return e.planned.prepare(e.last, e.Duration)
}

// Ran notes that a session took place. After the wall clock has been set back, the sessions
// that share their times in the capture are left out of the analysis.
func (e *Experiment) Ran(o *predict.Outcome, inside public.Inside, start, end time.Time) {
	shared := start.Before(e.latest)
	if end.After(e.latest) {
		e.latest = end
	}
	if shared {
		kept := sort.Search(len(e.Facts.Windows), func(i int) bool { return e.Facts.Windows[i].End.After(start) })
		e.Facts.Windows, e.Facts.Inside, e.Truth.Sessions = e.Facts.Windows[:kept], e.Facts.Inside[:kept], e.Truth.Sessions[:kept]
		return
	}
	if len(e.Facts.Windows) == MaxSessions {
		e.Facts.Windows, e.Facts.Inside, e.Truth.Sessions = e.Facts.Windows[1:], e.Facts.Inside[1:], e.Truth.Sessions[1:]
	}
	e.Facts.Inside = append(e.Facts.Inside, inside)
	e.Facts.Windows = append(e.Facts.Windows, public.Window{Start: start.UTC(), End: end.UTC()})
	e.Truth.Sessions = append(e.Truth.Sessions, runfolder.Name(e.Network, o.Draw))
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
	s.Adversary = summary.AdversaryOf(e.Network)
	if traffic := e.planned.Details.Traffic; traffic != nil {
		s.SumRate.Expected = traffic.Cells.Delivered
	}
	s.Warnings = append(s.Warnings, e.warnings...)
	for name, node := range s.Nodes {
		node.Channel = e.Facts.Channels[name]
		s.Nodes[name] = node
	}
	return s
}

// Save writes everything that an analysis needs beside the capture.
func (e *Experiment) Save(net string) error {
	var err error
	if public.HasInside(e.Network) {
		err = runfolder.Write(e.Dir, runfolder.InsideFile, public.Insides{Format: runfolder.Format, Sessions: e.Facts.Inside})
	}
	return errors.Join(err,
		runfolder.Write(e.Dir, runfolder.TruthFile, &e.Truth),
		runfolder.Write(e.Dir, runfolder.PublicFile, &e.Facts),
		runfolder.Write(e.Dir, runfolder.SummaryFile, e.Summary(net)))
}
