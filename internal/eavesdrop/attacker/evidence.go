package attacker

import (
	"math"
	"time"

	"gonum.org/v1/gonum/floats"
)

// No single finding may outweigh all others, because no model of a real host is
// right to many decimals. A link counts for more than a leak, so that a visible
// relay is not taken for a leaking covert one. The caps are in nats.
const (
	linkCap = 30
	leakCap = 12
	rateCap = 30
)

// Evidence holds the logarithms of the Bayes factors from one stretch of a session.
type evidence struct {
	links []float64 // indexed like model.links, against independence
	// leaks and queued are indexed like model.pairs, against independence.
	leaks, queued []float64
	rates         []float64 // indexed like model.rates
}

// A study is the tests on one recording.
type study struct {
	evidence
	correlograms []Correlogram
	strongest    []test // by pair
}

// study tests lags up to an eighth of the recording at most.
func (m *model) study(r *recording) *study {
	bins := min(m.bins, binOf(r.length/8))
	s := &study{
		evidence:     evidence{make([]float64, len(m.links)), make([]float64, len(m.pairs)), make([]float64, len(m.pairs)), make([]float64, len(m.rates))},
		correlograms: make([]Correlogram, len(m.pairs)), strongest: make([]test, len(m.pairs)),
	}
	inParallel(len(m.pairs), func(p int) {
		s.correlograms[p] = correlate(r.epochs[m.pairs[p].from], r.epochs[m.pairs[p].to], r.length, bins)
	})
	host := m.newBaseline(s.correlograms, bins)
	var tests []test
	for p := range m.pairs {
		pair := &m.pairs[p]
		if tests = host.tests(p, tests[:0]); len(tests) == 0 || tests[0].expected == 0 {
			continue // too short, or a silent channel, which the rates speak for
		}
		s.strongest[p] = strongest(tests)
		if pair.ordered && !pair.periodic {
			s.leaks[p] = leakFactor(tests, 2.5, 4, 6, 9)
			s.queued[p] = leakFactor(m.nearDeadline(tests), 1.5, 2.5, 4, 7)
		}
		for _, l := range pair.links {
			cells := m.links[l].rate * r.length.Seconds()
			if s.links[l] = linkFactor(tests, cells); pair.periodic {
				s.links[l] = min(s.links[l], phaseCap(s.strongest[p], len(r.epochs[pair.to]), r.length))
			} else if s.links[l] > 0 {
				s.links[l] += s.links[l] / linkCap * amplitudeFactor(tests, s.strongest[p], cells)
			}
		}
	}
	for i, rate := range m.rates {
		s.rates[i] = countFactor(float64(len(r.epochs[rate.node])), rate.rate*r.length.Seconds())
	}
	return s
}

// lagWeight is the log prior that a visible relay's delays spread so far.
func lagWeight(spread time.Duration) float64 {
	const usual = 100 * time.Microsecond
	return -2 * math.Log(float64(max(spread, usual))/float64(usual))
}

// linkFactor weighs that the given number of cells cross the pair with a delay
// that mostly falls into one window. Narrow windows are the likelier.
func linkFactor(tests []test, cells float64) float64 {
	terms, weights := make([]float64, 0, 3*len(tests)), make([]float64, 0, 3*len(tests))
	for _, t := range tests {
		weight := lagWeight(LagEdge(t.high) - LagEdge(t.low))
		for _, share := range []float64{0.95, 0.7, 0.4} {
			extra := share * cells
			terms = append(terms, weight+(t.seen*math.Log1p(extra/t.expected)-extra)/(t.spread*t.spread))
			weights = append(weights, weight)
		}
	}
	return max(-linkCap, min(floats.LogSumExp(terms)-floats.LogSumExp(weights), linkCap))
}

// amplitudeFactor compares the cells that a link should carry with the excess
// up to four times the lag of its peak. It is at most zero.
func amplitudeFactor(tests []test, peak test, cells float64) float64 {
	var whole test
	for _, t := range tests {
		if t.low == 0 && t.high <= peak.high+4 {
			whole = t
		}
	}
	variance := whole.expected*whole.spread*whole.spread + cells + 0.01*cells*cells
	return max(heavyTail(whole.seen-whole.expected-cells, variance), -linkCap/3)
}

// phaseCap is what a coincidence of two periodic channels can prove: by chance,
// their phases would be that close in a fraction lag × rate of all sessions. At a
// lag far beyond a visible relay's, it speaks against a link.
func phaseCap(peak test, epochs int, length time.Duration) float64 {
	lag := LagEdge(peak.high)
	return lagWeight(lag) - math.Log(min(float64(lag)*float64(epochs)/float64(length), 1))
}

// nearDeadline returns the windows from zero to about the longest deadline.
func (m *model) nearDeadline(tests []test) (near []test) {
	for _, t := range tests {
		if beyond := m.bins - t.high; t.low == 0 && beyond >= 3 && beyond <= 5 { // the bins reach four deadlines, two to each doubling
			near = append(near, t)
		}
	}
	return near
}

// leakFactor weighs an excess of one of the sizes, in σ, in one of the windows.
func leakFactor(tests []test, sizes ...float64) float64 {
	if len(tests) == 0 {
		return 0
	}
	terms := make([]float64, 0, len(sizes)*len(tests))
	for i := range tests {
		sigma := tests[i].sigma()
		for _, size := range sizes {
			terms = append(terms, size*sigma-size*size/2)
		}
	}
	return min(floats.LogSumExp(terms)-math.Log(float64(len(terms))), leakCap)
}

// countFactor weighs a channel's number of epochs. The root of a Poisson count has
// variance 1/4; a busy host may move the count by a few percent more.
func countFactor(seen, expected float64) float64 {
	if expected == 0 {
		return -min(3*seen, rateCap)
	}
	const slack = 0.03
	variance := (1 + slack*slack*expected) / 4
	fit := heavyTail(math.Sqrt(seen+3.0/8)-math.Sqrt(expected+3.0/8), variance)
	return max(fit-math.Log(4*variance)/2, -rateCap)
}

// heavyTail is the log density of Student's t, less its value at zero.
func heavyTail(distance, variance float64) float64 {
	const freedom = 12
	return -(freedom + 1) / 2.0 * math.Log1p(distance*distance/variance/freedom)
}
