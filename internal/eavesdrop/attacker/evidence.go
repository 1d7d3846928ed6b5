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
	// closeness is each pair's strongest sign of a leak, in σ.
	closeness []float64
}

// A study is the tests on one recording.
type study struct {
	evidence
	correlograms []Correlogram
	grids        []gridTests // by pair
	// found holds each pair's strongest dependence, which is a leak unless its Host is set.
	found []Dependence
}

func (m *model) correlate(p int, from, to []time.Duration, length time.Duration) Correlogram {
	return correlate(shifted(from, m.pairs[p].origin, length), to, length, m.binsFor(length))
}

// binsFor tests lags up to an eighth of a recording at most.
func (m *model) binsFor(length time.Duration) int { return min(m.bins, binOf(length/8)) }

func (m *model) study(r *recording, threshold float64) *study {
	n := len(m.pairs)
	s := &study{
		evidence:     evidence{make([]float64, len(m.links)), make([]float64, n), make([]float64, n), make([]float64, len(m.rates)), make([]float64, n)},
		correlograms: make([]Correlogram, n), grids: make([]gridTests, n), found: make([]Dependence, n),
	}
	inParallel(n, func(p int) {
		pair := &m.pairs[p]
		s.correlograms[p] = m.correlate(p, r.epochs[pair.from], r.epochs[pair.to], r.length)
		s.grids[p] = m.testGrid(pair, r.sent[pair.from], r.beats[pair.from], r.beats[pair.to], r.length)
	})
	host := m.newBaseline(s.correlograms, m.binsFor(r.length), r.length, r.bursts)
	inParallel(n, func(p int) {
		if tests := host.tests(p, s.correlograms[p], s.correlograms[m.pairs[p].reverse]); len(tests) > 0 {
			m.weighLeaks(s, p, tests, threshold)
			m.weighLinks(s, p, tests, r)
		}
	})
	for i, rate := range m.rates {
		s.rates[i] = countFactor(float64(len(r.epochs[rate.node])), rate.rate*r.length.Seconds())
	}
	return s
}

func (m *model) weighLeaks(s *study, p int, tests []test, threshold float64) {
	pair := &m.pairs[p]
	s.found[p] = m.finding(p, tests, s.grids[p])
	s.closeness[p] = s.found[p].Sigma
	if t := strongest(tests, departure); s.found[p].Strength() <= threshold && !pair.onGrids {
		s.found[p] = m.dependence(p, LagEdge(t.low), LagEdge(t.high), t.sigma, Coincidences)
		s.found[p].Host = true
	}
	if !pair.ordered() {
		return
	}
	// A deficit is a leak too, but does not say who is on the path: what one flow takes, others lack.
	var anywhere, queued []float64
	for _, t := range tests {
		if !pair.onGrids {
			anywhere = append(anywhere, t.leak)
			// The bins reach four deadlines, two to each doubling.
			if beyond := m.bins - t.high; t.low == 0 && beyond >= 3 && beyond <= 5 {
				queued = append(queued, t.leak)
			}
		}
	}
	for _, g := range s.grids[p] {
		if anywhere = append(anywhere, g.sigma()); g.kind == Counts {
			queued = append(queued, g.sigma())
		}
	}
	s.leaks[p], s.queued[p] = leakFactor(anywhere, 2.5, 4, 6, 9), leakFactor(queued, 1.5, 2.5, 4, 7)
}

func (m *model) weighLinks(s *study, p int, tests []test, r *recording) {
	pair, peak := &m.pairs[p], strongest(tests, excess)
	for _, l := range pair.links {
		cells := m.links[l].rate * r.length.Seconds()
		factor := linkFactor(tests, cells)
		if pair.kernel != nil { // the network file may be wrong about its links, so the search keeps a part
			variance := m.dispersion(pair, pair.spread, r.length)
			factor = floats.LogSumExp([]float64{factor + math.Log(0.1), kernelFactor(s.correlograms[p], pair.kernel, cells)/variance + math.Log(0.9)})
		}
		if factor = max(-linkCap, min(factor, linkCap)); pair.locked {
			factor = min(factor, phaseCap(peak, len(r.epochs[pair.to]), r.length))
		} else if factor > 0 {
			factor += factor / linkCap * amplitudeFactor(tests, max(peak.high+4, binOf(pair.spread)), cells)
		}
		s.links[l] = factor
	}
}

// kernelFactor weighs that the cells cross the pair with a known distribution of delays:
// the matched filter for a mix or for jitter.
func kernelFactor(c Correlogram, kernel []float64, cells float64) (factor float64) {
	for bin := range min(len(kernel), len(c.Seen)) {
		extra := 0.95 * cells * kernel[bin]
		factor += c.Seen[bin]*math.Log1p(extra/c.Expected[bin]) - extra
	}
	return factor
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
	return floats.LogSumExp(terms) - floats.LogSumExp(weights)
}

// amplitudeFactor compares the cells that a link should carry with the excess
// in the first bins. It is at most zero.
func amplitudeFactor(tests []test, bins int, cells float64) float64 {
	var whole test
	for _, t := range tests {
		if t.low == 0 && t.high <= bins {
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

// leakFactor weighs an excess of one of the sizes, in σ, in one of the tests.
func leakFactor(sigmas []float64, sizes ...float64) float64 {
	if len(sigmas) == 0 {
		return 0
	}
	sum := 0.0
	for _, sigma := range sigmas {
		for _, size := range sizes {
			if exponent := size*sigma - size*size/2; exponent > -12 {
				sum += math.Exp(min(exponent, 2*leakCap))
			}
		}
	}
	return max(-leakCap, min(math.Log(sum/float64(len(sigmas)*len(sizes))), leakCap))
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
