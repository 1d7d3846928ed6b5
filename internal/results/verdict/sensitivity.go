package verdict

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/learner"
	"github.com/veilhop/veilhop/internal/eavesdrop/measure"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// The sensitivity promises nine times in ten. It aims at nineteen in twenty, since it is
// itself estimated from one run. That leaves a normal variable so many σ.
const power, powerSigmas = 0.95, 1.645

// sensitivity says how weak a leak would have been caught, if every covert relay had it, or without
// those every destination that gives cover. It is nil if the plan hides no link. Testable is unset if not
// even the strongest leak would have been, with no bound for the host.
func (j *Judgement) sensitivity() (s *summary.Sensitivity, testable bool) {
	if len(j.hops) == 0 {
		return nil, true
	}
	meter, role := j.Result.Meter, slices.MinFunc(j.hops, func(a, b hop) int { return cmp.Compare(a.role, b.role) }).role
	var hops []measure.Hop
	cells, contrast, deadline := map[int]int{}, false, time.Millisecond
	for _, h := range j.hops {
		if to := meter.All[h.Pair].To; h.role == role {
			hops, contrast, deadline = append(hops, h.Hop), contrast || h.contrast, max(deadline, j.Network.Nodes[to].VisibleDeadline())
			cells[h.Pair] += len(h.Tracks[to].Epochs)
		}
	}
	thinnest := slices.MinFunc(hops, func(a, b measure.Hop) int { return cmp.Compare(cells[a.Pair], cells[b.Pair]) }).Pair
	s = &summary.Sensitivity{Of: "cells", At: "covert relay", Pairs: len(cells)}
	if s.From, s.To = meter.Names(thinnest); role != learner.IntoRelay {
		s.At = "destination"
	}
	if meter.All[thinnest].Locked {
		s.Of = "lateness"
	}
	hops = slices.DeleteFunc(hops, func(h measure.Hop) bool { return meter.All[h.Pair].Locked != meter.All[thinnest].Locked })
	const quick = 50 * time.Microsecond // as when an arrival wakes a thread
	for _, lag := range []time.Duration{quick, deadline} {
		response, least := meter.Response(hops, lag), math.Inf(1)
		if contrast {
			least = j.byRedrawing(role, hops, response)
		}
		for _, t := range j.plain {
			if t.role == role && (t.pooled || len(cells) == 1 || meter.All[t.hops[0].Pair].Locked == meter.All[thinnest].Locked) {
				least, testable = min(least, t.weakest(response, t.bound)), testable || t.weakest(response, 0) <= 1
			}
		}
		planted := summary.Planted{Lag: lag.Seconds()}
		if least <= 1 {
			planted.Share, testable = &least, true
		}
		s.Weakest = append(s.Weakest, planted)
	}
	return s, testable
}

// clearest returns the cue in which a leak shows best.
func clearest(response []measure.Reading) (cue int) {
	for c, r := range response {
		if best := response[cue]; r.Variance > 0 && (best.Variance == 0 || r.Excess/math.Sqrt(r.Variance) > best.Excess/math.Sqrt(best.Variance)) {
			cue = c
		}
	}
	return cue
}

// byRedrawing plants the leak in the scores, under other truths.
func (j *Judgement) byRedrawing(role learner.Role, hops []measure.Hop, response []measure.Reading) float64 {
	meter, cue, cells := j.Result.Meter, clearest(response), 0.0
	for _, h := range hops {
		cells += float64(len(h.Tracks[meter.All[h.Pair].To].Epochs)) / float64(len(hops))
	}
	r, caught := response[cue], j.test.Trials(learner.Test{Claim: learner.Claim{Role: role, Subject: learner.Pooled}, Cue: cue}, j.test.Critical)
	return least(func(share float64) bool {
		// The cells that a leak moves are themselves a count, with its noise.
		moved := share * cells * float64(len(hops))
		if share *= 1 - powerSigmas/math.Sqrt(moved); share <= 0 || r.Excess <= 0 {
			return false
		}
		return caught(meter.Cues[cue].Score(measure.Reading{Excess: share * r.Excess * cells / r.Cells, Variance: r.Variance * cells / r.Cells})) >= power
	})
}

// weakest takes the noise of the totals as they are, and a coupling that would mask the leak.
func (t *plainTest) weakest(response []measure.Reading, bound float64) float64 {
	weakest := math.Inf(1)
	for cue, total := range t.totals {
		if r, best := response[cue], response[clearest(response)]; r.Excess > 0 && 2*r.Excess/math.Sqrt(r.Variance) > best.Excess/math.Sqrt(best.Variance) {
			masking := min(total.Excess, 0)
			weakest = min(weakest, least(func(share float64) bool {
				total.Excess = masking + share*r.Excess/r.Cells*total.Cells
				return total.Less(powerSigmas).Beyond(bound) > t.threshold
			}))
		}
	}
	return weakest
}

// least returns the smallest share that is caught, to within a tenth, or +Inf.
func least(caught func(share float64) bool) float64 {
	low, high := 1e-5, 1.0
	if !caught(high) {
		return math.Inf(1)
	}
	for high > 1.1*low {
		if middle := math.Sqrt(low * high); caught(middle) {
			high = middle
		} else {
			low = middle
		}
	}
	return high
}
