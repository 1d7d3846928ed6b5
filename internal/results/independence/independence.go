// Package independence tests the hidden hops that redrawing cannot: those that all sessions with a look have, and any
// in a run of so few sessions that luck could explain a leak. It asks whether their two channels are independent.
package independence

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/veilhop/veilhop/internal/eavesdrop/correlogram"
	"github.com/veilhop/veilhop/internal/eavesdrop/learner"
	"github.com/veilhop/veilhop/internal/eavesdrop/measure"
	"github.com/veilhop/veilhop/internal/model/parallel"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// HostBound is the share of a channel's cells up to which a dependence between two nodes of
// one host is not called a leak.
const HostBound = 0.05

// A Hop is a hidden pair of a session that ran.
type Hop struct {
	measure.Hop
	Role learner.Role
	// Varies is set if some sessions that look alike lack it.
	Varies bool
}

// A Test is about the hops of one pair, or about all that have one role.
type Test struct {
	Role   learner.Role
	Pooled bool
	// Pair is the first hop's.
	Pair int
	// Bound is the share of the cells that may depend, and Totals is by cue.
	Bound  float64
	Totals []measure.Total
	// Cue is the one that passes the bound most, by Sigma. It takes Threshold to make a leak.
	Cue              int
	Sigma, Threshold float64

	hops []measure.Hop
}

// Fires reports whether the test has found a dependence.
func (t *Test) Fires() bool { return math.Abs(t.Sigma) > t.Threshold }

// An Outcome is that of all tests. The chance that any fires without a dependence is at most correlogram.FalseAlarm.
type Outcome struct {
	// Tests has the strongest first.
	Tests []Test
	// Summary is nil if there was nothing to test.
	Summary *summary.NoContrast
	meter   *measure.Meter
}

// Run tests some hops, of which those of one session must come together.
func Run(meter *measure.Meter, hops []Hop) *Outcome {
	o := &Outcome{Tests: testsOf(meter, hops), meter: meter}
	if len(o.Tests) == 0 {
		return o
	}
	parallel.For(len(o.Tests), func(i int) { o.Tests[i].run(meter) })
	o.correct()
	slices.SortStableFunc(o.Tests, func(a, b Test) int { return cmp.Compare(math.Abs(b.Sigma), math.Abs(a.Sigma)) })
	return o
}

// testsOf pools the hops that vary apart from the others, since only they can give the session away.
func testsOf(meter *measure.Meter, hops []Hop) (tests []Test) {
	type key struct {
		pair            int
		role            learner.Role
		oneHost, varies bool
	}
	places := map[key]int{}
	for _, hop := range hops {
		oneHost := meter.All[hop.Pair].OneHost
		alone := key{pair: hop.Pair, role: hop.Role, oneHost: oneHost}
		pooled := key{pair: learner.Pooled, role: hop.Role, oneHost: oneHost, varies: hop.Varies}
		for _, k := range [...]key{alone, pooled} {
			if _, known := places[k]; !known {
				places[k] = len(tests)
				tests = append(tests, Test{Role: hop.Role, Pooled: k == pooled, Pair: hop.Pair})
			}
			t := &tests[places[k]]
			t.hops = append(t.hops, hop.Hop)
			if oneHost {
				t.Bound = HostBound
			}
		}
	}
	return slices.DeleteFunc(tests, func(t Test) bool {
		return t.Pooled && !slices.ContainsFunc(t.hops, func(h measure.Hop) bool { return h.Pair != t.Pair })
	})
}

func (t *Test) run(meter *measure.Meter) {
	t.Totals = meter.Sum(t.hops)
	for cue, total := range t.Totals {
		sigma := total.Beyond(t.Bound)
		if math.Abs(sigma) > math.Abs(t.Sigma) {
			t.Cue, t.Sigma = cue, sigma
		}
	}
}

// correct is Bonferroni's correction. The pooled tests get half of the false alarms, if there are any.
func (o *Outcome) correct() {
	const sides = 2
	chances := map[bool]int{} // by whether they are pooled
	for _, t := range o.Tests {
		for _, total := range t.Totals {
			if total.Cells > 0 {
				chances[t.Pooled] += sides
			}
		}
	}
	s := &summary.NoContrast{P: 1}
	for i := range o.Tests {
		t := &o.Tests[i]
		factor := max(len(chances)*chances[t.Pooled], 1)
		t.Threshold = correlogram.Threshold(factor)
		s.P = min(s.P, float64(factor)*distuv.UnitNormal.CDF(-math.Abs(t.Sigma)))
		s.HostBound = max(s.HostBound, t.Bound)
		from, to := o.meter.Names(t.Pair)
		s.Hops = append(s.Hops, [2]string{from, to})
	}
	slices.SortFunc(s.Hops, func(a, b [2]string) int { return slices.Compare(a[:], b[:]) })
	s.Hops = slices.Compact(s.Hops)
	o.Summary = s
}

// Dependent returns the pairs that are not independent, the strongest first. For a pooled test, those are
// the pairs that add to it.
func (o *Outcome) Dependent() (found []measure.Dependence) {
	for _, t := range o.Tests {
		if !t.Fires() {
			continue
		}
		for _, part := range o.Tests {
			if part.Pooled || part.Role != t.Role || !t.Pooled && part.Pair != t.Pair {
				continue
			}
			sigma := part.Totals[t.Cue].Beyond(0)
			if sigma*t.Sigma > 0 {
				found = append(found, o.meter.Dependence(part.Pair, t.Cue, sigma))
			}
		}
	}
	slices.SortStableFunc(found, func(a, b measure.Dependence) int { return cmp.Compare(b.Strength(), a.Strength()) })
	return found
}
