package attacker

import (
	"math"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/eavesdrop/correlogram"
	"github.com/veilhop/veilhop/internal/eavesdrop/measure"
	"github.com/veilhop/veilhop/internal/eavesdrop/pairs"
	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
)

const (
	// mostNats caps each finding, because no model of a real host is right to many decimals.
	mostNats = 30
	// slack is the share by which a busy host may move a count.
	slack = 0.03
)

// evidence holds the logarithms of the Bayes factors from one stretch of a session. Links is
// indexed like model.links, and is against independence. Rates is indexed like model.rates.
type evidence struct{ links, rates []float64 }

// weigh takes the start of a recording.
func (m *model) weigh(g *measure.Gauge, r *measure.Recording, length time.Duration) evidence {
	e := evidence{make([]float64, len(m.links)), make([]float64, len(m.rates))}
	for p, links := range m.linksOf {
		if len(links) == 0 {
			continue
		}
		pair := &m.All[p]
		s := sighting{Set: m.Set, pair: pair, from: &r.Tracks[pair.From], to: &r.Tracks[pair.To], length: length}
		if s.Correlogram = g.Correlate(s.from, s.to, traffic.Span{End: length}, pair.Origin, m.Bins); s.Density == 0 || len(s.Seen) == 0 {
			continue // too short, or a silent channel, which the rates speak for
		}
		for _, l := range links {
			e.links[l] = s.linkFactor(m.links[l].rate * length.Seconds())
		}
	}
	for i, rate := range m.rates {
		e.rates[i] = countFactor(float64(len(traffic.Between(r.Tracks[rate.node].Epochs, 0, length))), rate.rate*length.Seconds())
	}
	return e
}

// looks returns the log likelihood of each look.
func (m *model) looks(e evidence) []float64 {
	looks := make([]float64, len(m.views))
	for v, view := range m.views {
		for _, l := range view.links {
			looks[v] += e.links[l]
		}
		for _, r := range view.rates {
			looks[v] += e.rates[r] - e.rates[m.rates[r].node]
		}
	}
	return looks
}

// A sighting is one pair during the start of a session.
type sighting struct {
	*pairs.Set
	correlogram.Correlogram
	pair     *pairs.Pair
	from, to *measure.Track
	length   time.Duration
}

// variance is that of a window's count without a link, in units of Poisson's.
func (s *sighting) variance(width time.Duration) float64 {
	if s.pair.Locked {
		return 1
	}
	variance := s.Dispersion(s.pair, width, len(s.to.Epochs))
	if s.pair.OneHost {
		variance += slack * slack * s.Density * float64(width)
	}
	return variance
}

// lagWeight is the log prior that a visible relay's delays spread so far.
func (s *sighting) lagWeight(spread time.Duration) float64 {
	usual := max(3*pairs.Forwarding, s.pair.Spread)
	return -2 * math.Log(float64(max(spread, usual))/float64(usual))
}

// linkFactor weighs that so many cells cross the pair, with a delay that mostly falls into
// one window. Narrow windows are the likelier.
func (s *sighting) linkFactor(cells float64) float64 {
	var odds, weights, highest float64
	var peak correlogram.Window
	for _, w := range correlogram.Windows(len(s.Seen)) {
		seen, expected := s.Sum(w)
		weight, variance := math.Exp(s.lagWeight(w.Width())), s.variance(w.Width())
		for _, share := range [...]float64{0.95, 0.7, 0.4} {
			// The logarithm is at most its argument, which spares most of them.
			if extra := share * cells; (seen/expected-1)*extra/variance > -mostNats {
				odds += weight * math.Exp(min((seen*math.Log1p(extra/expected)-extra)/variance, 2*mostNats))
			}
			weights += weight
		}
		if sigma := (seen - expected) / math.Sqrt(expected*variance); sigma > highest {
			peak, highest = w, sigma
		}
	}
	factor := math.Log(odds / weights)
	if s.pair.Kernel != nil { // the network file may be wrong about its links, so the search keeps a part
		factor = floats.LogSumExp([]float64{factor + math.Log(0.1), s.kernelFactor(cells) + math.Log(0.9)})
	}
	switch factor = max(-mostNats, min(factor, mostNats)); {
	case s.pair.Locked:
		return max(-mostNats, min(factor, s.phaseFactor(peak)))
	case factor > 0:
		return factor + factor/mostNats*s.amplitudeFactor(max(peak.High+4, correlogram.BinOf(s.pair.Spread)), cells)
	}
	return factor
}

// kernelFactor weighs that the cells cross the pair with a known distribution of delays:
// the matched filter for a mix or for jitter.
func (s *sighting) kernelFactor(cells float64) (factor float64) {
	for bin := range min(len(s.pair.Kernel), len(s.Seen)) {
		extra := 0.95 * cells * s.pair.Kernel[bin]
		seen, expected := s.Sum(correlogram.Window{Low: bin, High: bin + 1})
		factor += seen*math.Log1p(extra/expected) - extra
	}
	return factor / s.variance(s.pair.Spread)
}

// amplitudeFactor compares the cells that a link should carry with the excess
// in the first bins. It is at most zero.
func (s *sighting) amplitudeFactor(bins int, cells float64) float64 {
	w := correlogram.Window{High: min(bins, len(s.Seen))}
	seen, expected := s.Sum(w)
	return max(heavyTail(seen-expected-cells, expected*s.variance(w.Width())+cells+0.01*cells*cells), -mostNats/3)
}

// phaseFactor is what a peak between two periodic channels can prove. By chance, their phases
// would be that close in a fraction lag × rate of all sessions, and a lag far beyond a visible
// relay's speaks against a link. A relay also inherits the lateness of each cell, and never
// sends one before it has come.
func (s *sighting) phaseFactor(peak correlogram.Window) float64 {
	// A host makes nodes late together, and another lane may by chance be just ahead. So
	// neither finding counts for more than the chance of that.
	const mostForEcho, mostForEarly, justBefore = 3, 6, 3 * pairs.Forwarding
	from, to := traffic.Between(s.from.Epochs, 0, s.length), traffic.Between(s.to.Epochs, 0, s.length)
	low, high, early := correlogram.Edge(max(peak.Low-1, 0)), correlogram.Edge(peak.High), 0
	for _, at := range from {
		early += len(traffic.Between(to, at+s.pair.Origin-justBefore, at+s.pair.Origin))
	}
	chance := float64(high) * float64(len(to)) / float64(s.length)
	echo := measure.Echo(s.from, s.to, s.pair.Origin+low, s.pair.Origin+high, s.length) / 2 // neighbouring beats share their errors
	return s.lagWeight(high) - math.Log(min(max(chance, 1e-9), 1)) + min(echo, mostForEcho) - float64(min(early, mostForEarly))
}

// countFactor weighs a channel's number of epochs. The root of a Poisson count has variance 1/4.
func countFactor(seen, expected float64) float64 {
	if expected == 0 {
		return -min(3*seen, mostNats)
	}
	variance := (1 + slack*slack*expected) / 4
	fit := heavyTail(math.Sqrt(seen+3.0/8)-math.Sqrt(expected+3.0/8), variance)
	return max(fit-math.Log(4*variance)/2, -mostNats)
}

// heavyTail is the log density of Student's t, less its value at zero.
func heavyTail(distance, variance float64) float64 {
	const freedom = 12
	return -(freedom + 1) / 2.0 * math.Log1p(distance*distance/variance/freedom)
}
