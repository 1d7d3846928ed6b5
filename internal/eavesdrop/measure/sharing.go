package measure

import (
	"math"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/correlogram"
)

// Hops of one session can count the same coincidences. All nodes of a visible chain send the same cells, so
// each of them coincides with a further channel when the others do. A sum over such hops is noisier than its
// parts: survey statistics calls the ratio of the variances a design effect. It is measured here, and so needs
// no knowledge of which channels repeat which.

// A designEffect adds up, for one cue, the squares of the sums over a stretch's hops, and those of their terms.
type designEffect struct {
	ofSums, ofTerms float64
	// samples counts the independent sums, and events the coincidences that chance puts into them.
	samples, events float64
	// dispersion is that of the terms, as the total takes it.
	dispersion float64
}

// ratio holds the terms' covariance against their variance, which a leak that empties a window must not shrink.
func (d designEffect) ratio() float64 {
	if d.ofSums <= d.ofTerms {
		return 1
	}
	return 1 + (d.ofSums-d.ofTerms)/max(d.ofTerms, d.dispersion*d.events/2)
}

// allowForSharedCells raises each total's dispersion by its design effect.
func (m *Meter) allowForSharedCells(totals []Total, pieces [][]piece, stretches []stretch) {
	if !slices.ContainsFunc(stretches, func(s stretch) bool { return len(s.hops) > 1 }) {
		return
	}
	effects := make([]designEffect, len(totals))
	for c, t := range totals {
		sums := make([]float64, len(stretches))
		for _, p := range pieces[c] {
			residual := t.residual(p)
			sums[p.stretch] += residual
			effects[c].ofTerms += residual * residual
		}
		for _, sum := range sums {
			effects[c].ofSums += sum * sum
		}
		effects[c].samples = float64(len(stretches) - 1)
		effects[c].events, effects[c].dispersion = t.Variance, t.dispersion
	}
	// More samples take time, and matter only if a total would stand out without any design effect.
	const wantedSamples, notable = 128, 3
	if len(stretches) < wantedSamples && slices.ContainsFunc(totals, func(t Total) bool { return math.Abs(t.Beyond(0)) > notable }) {
		m.addShifted(effects, stretches, wantedSamples)
	}
	for c := range totals {
		if totals[c].Cells > 0 {
			totals[c].dispersion *= m.ratioFor(effects, c)
			totals[c].freedom = 1 / (1/totals[c].freedom + 1/max(effects[c].samples, 1))
		}
	}
}

// addShifted takes further samples with whole channels shifted against each other. That breaks any dependence
// between the two ends of a hop, and keeps what the hops share. Each shift goes forwards and backwards, since
// hops that run in opposite directions share their cells at opposite lags.
func (m *Meter) addShifted(effects []designEffect, stretches []stretch, wanted int) {
	const mostShifts = 16
	shifts := min(wanted/len(stretches), mostShifts)
	gauge := m.Gauge()
	sums, terms := make([]float64, len(effects)), make([]float64, len(effects))
	for _, stretch := range stretches {
		step := (stretch.End - stretch.Start) / time.Duration(2*(shifts+1))
		for i := range time.Duration(shifts) {
			clear(sums)
			for _, hop := range stretch.hops {
				clear(terms)
				m.addTerms(terms, effects, gauge, hop, stretch, (i+1)*step)
				m.addTerms(terms, effects, gauge, hop, stretch, -(i+1)*step)
				for c, term := range terms {
					sums[c] += term
					effects[c].ofTerms += term * term
				}
			}
			for c, sum := range sums {
				low, high := m.Lags(&m.All[stretch.hops[0].Pair], m.Cues[c])
				effects[c].ofSums += sum * sum
				effects[c].samples += min(float64(step)/float64(high-low), 1) // windows that overlap are not independent
			}
		}
	}
}

// addTerms adds one direction of a shift, scaled so that the two together vary like one reading.
func (m *Meter) addTerms(terms []float64, effects []designEffect, gauge *Gauge, hop Hop, during stretch, shift time.Duration) {
	pair := &m.All[hop.Pair]
	for c, reading := range gauge.readShifted(pair, &hop.Tracks[pair.From], &hop.Tracks[pair.To], during.Span, shift) {
		if m.counts(hop, c, reading) {
			terms[c] += reading.Excess / math.Sqrt2
			effects[c].events += reading.Variance / 2
		}
	}
}

// ratioFor returns a cue's design effect. A narrow window may hold too few coincidences to show it. Hops share
// no less in a window that encloses it, so the first of those that has enough stands in.
func (m *Meter) ratioFor(effects []designEffect, c int) float64 {
	const enoughEvents = 100
	ratio := effects[c].ratio()
	if m.Cues[c].OnGrid() || effects[c].events >= enoughEvents {
		return ratio
	}
	for wider, cue := range m.Cues {
		if cue.Kind == m.Cues[c].Kind && encloses(cue.Window, m.Cues[c].Window) && effects[wider].events > 0 {
			ratio = max(ratio, effects[wider].ratio())
			if effects[wider].events >= enoughEvents {
				break
			}
		}
	}
	return ratio
}

func encloses(outer, inner correlogram.Window) bool {
	return outer.Low <= inner.Low && outer.High >= inner.High
}
