package summary

import (
	"github.com/veilhop/veilhop/internal/model/steady"
	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/planner/predict"
)

// An entry is the steady state of a session, a flow or a relay, for each second.
type entry struct {
	predict.Figures
	// waited is the total delay of the timed cells.
	timed, waited float64
}

func (e *entry) add(o entry, weight float64) {
	e.Add(o.Figures, weight)
	e.timed, e.waited = e.timed+weight*o.timed, e.waited+weight*o.waited
}

func (e *entry) delay() float64 { return e.waited / e.timed }

func plannedEntry(sent, delivered, delay float64) entry {
	return entry{predict.Figures{Sent: sent, Delivered: delivered}, delivered, delivered * delay}
}

// measuredEntry returns false if the window is empty.
func measuredEntry(c *tally.Cohort, w steady.Window) (e entry, ok bool) {
	if w.Seconds() > 0 {
		e.add(entry{predict.Figures{Sent: float64(c.Entered), Delivered: float64(c.Passed)}, float64(c.Timed), c.Waited}, 1/w.Seconds())
	}
	return e, w.Seconds() > 0
}

// mostLeftOut is the share of a run that may lack a steady state, without the figures of the rest
// being left out too. The plan is then also for the rest.
const mostLeftOut = 0.1

// An account adds up entries, as planned and as measured.
type account struct {
	all, planned, measured entry
	// whole is the weight of all, and weight that of the sessions that could be measured.
	whole, weight float64
}

func (a *account) add(planned, measured entry, usable bool, weight float64) {
	a.all.add(planned, weight)
	if a.whole += weight; usable {
		a.planned.add(planned, weight)
		a.measured.add(measured, weight)
		a.weight += weight
	}
}

func (a *account) measurable() bool { return a.weight > 0 && a.weight >= (1-mostLeftOut)*a.whole }

// compare returns a figure of the mean entry.
func (a *account) compare(of func(*entry) float64) Comparison {
	mean := func(sum entry, weight float64) Figure {
		var e entry
		e.add(sum, 1/weight)
		return Figure(of(&e))
	}
	if !a.measurable() {
		return Comparison{Planned: mean(a.all, a.whole), Measured: Missing}
	}
	return Comparison{Planned: mean(a.planned, a.weight), Measured: mean(a.measured, a.weight)}
}

func delivered(e *entry) float64 { return e.Delivered }

// The terms of an entry, for its scatter.
const (
	sentTerm = iota
	deliveredTerm
	airTerm
	timedTerm
	waitedTerm
)

func (e *entry) terms() []float64 { return []float64{e.Sent, e.Delivered, e.OnAir, e.timed, e.waited} }
