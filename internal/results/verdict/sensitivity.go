package verdict

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/learner"
	"github.com/veilhop/veilhop/internal/eavesdrop/measure"
	"github.com/veilhop/veilhop/internal/results/independence"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// The sensitivity promises nine times in ten. It aims at nineteen in twenty, since it is
// itself estimated from one run. That leaves a normal variable so many σ.
const power, powerSigmas = 0.95, 1.645

// A target is the hops in which a leak is planted: those into every covert relay, or without any, those into every
// destination that gives cover.
type target struct {
	role learner.Role
	hops []measure.Hop
	// pairs counts the distinct ones, of which thinnest has the fewest cells.
	pairs, thinnest int
	// contrast is set if redrawing tests any of them. Locked is set if they are periodic, as the thinnest is.
	contrast, locked bool
	deadline         time.Duration
}

func (j *Judgement) target() target {
	all := j.Meter().All
	t := target{role: slices.MinFunc(j.hops, func(a, b hop) int { return cmp.Compare(a.Role, b.Role) }).Role, deadline: time.Millisecond}
	cells := map[int]int{}
	for _, h := range j.hops {
		if h.Role != t.role {
			continue
		}
		to := all[h.Pair].To
		t.hops = append(t.hops, h.Hop.Hop)
		t.contrast = t.contrast || h.contrast
		t.deadline = max(t.deadline, j.Network().Nodes[to].VisibleDeadline())
		cells[h.Pair] += len(h.Tracks[to].Epochs)
	}
	t.pairs = len(cells)
	t.thinnest = slices.MinFunc(t.hops, func(a, b measure.Hop) int { return cmp.Compare(cells[a.Pair], cells[b.Pair]) }).Pair
	t.locked = all[t.thinnest].Locked
	t.hops = slices.DeleteFunc(t.hops, func(h measure.Hop) bool { return all[h.Pair].Locked != t.locked })
	return t
}

// sensitivity says how weak a leak would have been caught. It is nil if the plan hides no link. Testable is unset if not
// even the strongest leak would have been, with no bound for the host.
func (j *Judgement) sensitivity() (s *summary.Sensitivity, testable bool) {
	const quick = 50 * time.Microsecond // as when an arrival wakes a thread
	if len(j.hops) == 0 {
		return nil, true
	}
	t := j.target()
	s = &summary.Sensitivity{Of: "cells", At: "covert relay", Pairs: t.pairs}
	s.From, s.To = j.Meter().Names(t.thinnest)
	if t.role != learner.IntoRelay {
		s.At = "destination"
	}
	if t.locked {
		s.Of = "lateness"
	}
	for _, lag := range []time.Duration{quick, t.deadline} {
		weakest, unbounded := j.weakest(t, j.Meter().Response(t.hops, lag))
		planted := summary.Planted{Lag: lag.Seconds()}
		if weakest <= 1 {
			planted.Share = &weakest
		}
		s.Weakest = append(s.Weakest, planted)
		testable = testable || unbounded <= 1
	}
	return s, testable
}

// weakest returns the least share that any test would catch, and the same without the bound for the host.
func (j *Judgement) weakest(t target, response []measure.Reading) (weakest, unbounded float64) {
	weakest = math.Inf(1)
	if t.contrast {
		weakest = j.byRedrawing(t, response)
	}
	unbounded = weakest
	for i := range j.plain.Tests {
		test := &j.plain.Tests[i]
		if test.Role == t.role && (test.Pooled || j.Meter().All[test.Pair].Locked == t.locked) {
			weakest = min(weakest, byIndependence(test, response, test.Bound))
			unbounded = min(unbounded, byIndependence(test, response, 0))
		}
	}
	return weakest, unbounded
}

// clarity returns the σ at which a response shows.
func clarity(r measure.Reading) float64 {
	if r.Variance <= 0 {
		return math.Inf(-1)
	}
	return r.Excess / math.Sqrt(r.Variance)
}

// clearest returns the cue in which a leak shows best.
func clearest(response []measure.Reading) (cue int) {
	for c, r := range response {
		if clarity(r) > clarity(response[cue]) {
			cue = c
		}
	}
	return cue
}

// byRedrawing plants the leak in the scores, under other truths.
func (j *Judgement) byRedrawing(t target, response []measure.Reading) float64 {
	meter, cue := j.Meter(), clearest(response)
	if response[cue].Excess <= 0 {
		return math.Inf(1)
	}
	cells := 0.0
	for _, h := range t.hops {
		cells += float64(len(h.Tracks[meter.All[h.Pair].To].Epochs))
	}
	perHop := cells / float64(len(t.hops)) / response[cue].Cells
	study := j.redrawn.PowerStudy(learner.PooledOver(t.role, cue))
	return leastCaught(func(share float64) bool {
		share *= 1 - powerSigmas/math.Sqrt(share*cells) // the cells that a leak moves are themselves a count, with its noise
		if share <= 0 {
			return false
		}
		shift := meter.Cues[cue].Score(measure.Reading{Excess: share * response[cue].Excess * perHop, Variance: response[cue].Variance * perHop})
		return study.Power(shift, j.redrawn.Critical) >= power
	})
}

// byIndependence takes the noise of a test's totals as it is, and a coupling that would mask the leak.
func byIndependence(test *independence.Test, response []measure.Reading, bound float64) float64 {
	weakest, best := math.Inf(1), clarity(response[clearest(response)])
	for cue, total := range test.Totals {
		r := response[cue]
		if r.Excess <= 0 || clarity(r) <= best/2 {
			continue
		}
		masking := min(total.Excess, 0)
		weakest = min(weakest, leastCaught(func(share float64) bool {
			total.Excess = masking + share*r.Excess/r.Cells*total.Cells
			return total.Less(powerSigmas).Beyond(bound) > test.Threshold
		}))
	}
	return weakest
}

// leastCaught returns the smallest share that is caught, to within a tenth, or +Inf.
func leastCaught(caught func(share float64) bool) float64 {
	low, high := 1e-5, 1.0
	if !caught(high) {
		return math.Inf(1)
	}
	for high > 1.1*low {
		middle := math.Sqrt(low * high)
		if caught(middle) {
			high = middle
		} else {
			low = middle
		}
	}
	return high
}
