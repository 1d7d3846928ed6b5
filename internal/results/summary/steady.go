package summary

import (
	"fmt"
	"math"
	"time"

	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/predict"
)

// Counts are those of a session that has ended.
type Counts struct {
	Length  time.Duration
	Windows *predict.Windows
	// Flows is indexed like the layout's, and Nodes by node.
	Flows []FlowCounts
	Nodes []NodeCounts
	// Partial is set if the counts do not cover the windows.
	Partial bool
}

// FlowCounts are those of both ends.
type FlowCounts struct {
	Whole  tally.Flow
	Steady tally.Cohort
	// Messages are those of the flow's application, if it has one.
	Messages tally.Messages
	// Apart is set if the ends have different clocks.
	Apart bool
}

// NodeCounts are of all that a node sends, and of the data that it relays.
type NodeCounts struct{ Air, Relaying tally.Cohort }

// steadyState holds the figures of the whole network.
type steadyState struct {
	account
	scatter scatter
	delays  tally.Spread
	// short counts the sessions without a window, and needs is the length that would give each one.
	short, partial int
	needs          time.Duration
	// delivering counts the sessions in which a cell got through.
	delivering int
	// apart and untimed are set if the delay of some cells is not known.
	apart, untimed bool
}

// addSteady weighs the flows of a session alike in its delay, as the plan does. Where a flow
// delivers more or less than planned, as a periodic one does by its phase, so much more or less.
func (l *Ledger) addSteady(o *predict.Outcome, c *Counts, weight float64) {
	air := c.Windows.Air.Within(c.Length).Seconds()
	planned, usable := entry{Figures: o.Figures()}, !c.Partial && air > 0
	var measured entry
	delivering := 0.0
	for f, flow := range o.Flows {
		if usable = usable && c.Windows.Flows[f].Within(c.Length).Seconds() > 0; flow.Delivered > 0 {
			planned.timed, planned.waited, delivering = 1, o.MeanDelay(), delivering+1
		}
	}
	for f, flow := range o.Flows {
		counts, total := &c.Flows[f], l.flow(&o.Layout.Flows[f].Flow)
		e, ok := measuredEntry(&counts.Steady, c.Windows.Flows[f].Within(c.Length))
		untimed := counts.Steady.Timed < counts.Steady.Passed
		l.steady.apart, l.steady.untimed, total.untimed = l.steady.apart || counts.Apart, l.steady.untimed || untimed, total.untimed || counts.Apart || untimed
		if total.steady.add(plannedEntry(flow.Sent, flow.Delivered, flow.Delay), e, ok && !c.Partial, weight); ok && !c.Partial {
			total.delays.Add(&counts.Steady, weight*e.timed)
		}
		if measured.Add(e.Figures, 1); flow.Delivered > 0 && usable {
			share := 1 / (delivering * flow.Delivered)
			measured.timed, measured.waited = measured.timed+share*e.timed, measured.waited+share*e.waited
			l.steady.delays.Add(&counts.Steady, weight*share*e.timed)
		}
	}
	relays := make(predict.Relays, len(c.Nodes))
	relays.Add(o, 1)
	for id := range c.Nodes {
		measured.OnAir += ratio(float64(c.Nodes[id].Air.Entered), air)
		if w, relaying := c.Windows.Relays[topology.ID(id)]; relaying {
			e, ok := measuredEntry(&c.Nodes[id].Relaying, w.Within(c.Length))
			l.relaying[id].add(plannedEntry(relays[id].In(), relays[id].Relayed(), relays[id].MeanDelay()), e, ok && !c.Partial, weight)
		}
	}
	switch l.steady.add(planned, measured, usable, weight); {
	case usable:
		if measured.Delivered > 0 {
			l.steady.delivering++
		}
		measured.add(planned, -1)
		l.steady.scatter.add(measured.terms(), weight)
	case c.Partial:
		l.steady.partial++
	default:
		l.steady.short, l.steady.needs = l.steady.short+1, max(l.steady.needs, c.Windows.Needs)
	}
}

// fill sets the figures of the whole run, and says why some are left out.
func (t *steadyState) fill(s *Summary) {
	compare := func(of func(*entry) float64, above, below int) Comparison {
		c := t.compare(of)
		if t.measurable() {
			c.Error = t.scatter.errorOf(t.measured.terms(), above, below)
		}
		return c
	}
	s.SumRate.Comparison = compare(delivered, deliveredTerm, perSecond)
	s.OnAir = compare(func(e *entry) float64 { return e.OnAir }, airTerm, perSecond)
	s.Price = compare((*entry).Price, airTerm, deliveredTerm)
	s.Loss = new(compare((*entry).Loss, deliveredTerm, sentTerm))
	s.MeanDelay = compare((*entry).delay, waitedTerm, timedTerm)
	say := func(format string, args ...any) { s.LeftOut = append(s.LeftOut, fmt.Sprintf(format, args...)) }
	what := "rates, loss and delay leave out"
	if !t.measurable() {
		what = "rates, loss and delay are left out, for"
	}
	if t.short > 0 {
		say("%s %d of %d sessions, which ended before cells could settle and get through; use a --duration of %v or more", what, t.short, s.Sessions, roundUp(t.needs))
	}
	if t.partial > 0 {
		say("%s %d of %d sessions, whose final counts are missing; the run was stopped, or the controller was held up", what, t.partial, s.Sessions)
	}
	switch {
	case !t.measurable():
	case t.apart:
		s.MeanDelay.Measured, s.MeanDelay.Error = Missing, 0
		say("the delay is left out, since a flow's ends were on different hosts, whose clocks can differ by more than it; each relay's own wait is measured")
	case t.untimed:
		s.MeanDelay.Measured, s.MeanDelay.Error = Missing, 0
		say("the delay is left out, since some cells were too full to carry their time")
	case t.measured.Delivered == 0:
		say("the delay and the price are left out, since no cell was delivered in the steady state")
	case t.delivering < min(FewestSessions, t.scatter.sessions):
		s.MeanDelay.Measured, s.MeanDelay.Error = Missing, 0
		say("the delay is left out, since only %d of %d sessions delivered any cell; run more --sessions", t.delivering, t.scatter.sessions)
	}
	s.Delays = new(percentilesOf(&t.delays, s.MeanDelay.Measured))
}

// roundUp keeps two digits.
func roundUp(d time.Duration) time.Duration {
	unit := time.Duration(math.Pow(10, math.Floor(math.Log10(float64(d)))-1))
	return (d/unit + 1) * unit
}
