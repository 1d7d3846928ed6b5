package summary

import (
	"math"

	"gonum.org/v1/gonum/floats"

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

// A scatter holds the second moments of how far each session's measured entry is from its planned one.
type scatter struct {
	sessions int
	sum      [terms]float64
	products [terms][terms]float64
}

// The terms of an entry.
const (
	sentTerm = iota
	deliveredTerm
	airTerm
	timedTerm
	waitedTerm
	one
	terms
)

func (e *entry) terms() [terms]float64 {
	return [terms]float64{e.Sent, e.Delivered, e.OnAir, e.timed, e.waited, 1}
}

func (s *scatter) add(planned, measured entry, weight float64) {
	measured.add(planned, -1)
	off := measured.terms()
	for i := range off {
		s.sum[i] += weight * off[i]
		for j := range off {
			s.products[i][j] += weight * weight * off[i] * off[j]
		}
	}
	s.sessions++
}

// errorOf returns the standard error of the ratio of two terms' sums, or zero if there is none.
func (s *scatter) errorOf(a *account, above, below int) float64 {
	total := a.measured.terms()
	if total[one] = a.weight; s.sessions < FewestSessions || !a.measurable() || total[below] == 0 {
		return 0
	}
	var along [terms]float64
	along[above], along[below] = 1, -total[above]/total[below]
	along[one] -= floats.Dot(along[:], s.sum[:]) / a.weight
	variance := 0.0
	for i := range along {
		variance += along[i] * floats.Dot(along[:], s.products[i][:])
	}
	return math.Sqrt(max(variance, 0)*float64(s.sessions)/float64(s.sessions-1)) / total[below]
}
