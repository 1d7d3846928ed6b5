package attacker

import (
	"cmp"
	"math"
	"slices"

	"github.com/veilhop/veilhop/internal/eavesdrop/measure"
	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
)

// mostScores bounds the scores of all sessions together, at 256 MB.
const mostScores = 64_000_000

// scoreCues returns the scores of a session, and the pairs that stand out in it by themselves, the strongest first.
func (r *Result) scoreCues(i int) (scores []float32, found []measure.Dependence) {
	session, gauge := &r.Reading.Sessions[i], r.Reading.Meter.Gauge()
	found = []measure.Dependence{}
	size := len(r.Measured) * len(gauge.Cues)
	if (i+1)*size > mostScores {
		return nil, found
	}
	scores = make([]float32, 0, size)
	for _, p := range r.Measured {
		pair := &gauge.All[p]
		readings := gauge.Read(pair, &session.Tracks[pair.From], &session.Tracks[pair.To], traffic.Span{End: session.Length})
		for c, reading := range readings {
			scores = append(scores, float32(gauge.Cues[c].Score(reading)))
		}
		cue, sigma := r.strongest(p, readings, scores[len(scores)-len(readings):])
		if cue >= 0 {
			found = append(found, gauge.Dependence(p, cue, sigma))
		}
	}
	slices.SortStableFunc(found, func(a, b measure.Dependence) int { return cmp.Compare(b.Strength(), a.Strength()) })
	return scores, found[:min(len(found), mostListed)]
}

// strongest returns the cue of a pair that passes the threshold most, or -1.
func (r *Result) strongest(p int, readings []measure.Reading, scores []float32) (strongest int, highest float64) {
	meter := r.Reading.Meter
	pair := &meter.All[p]
	strongest, highest = -1, r.Threshold
	for c, reading := range readings {
		cue := meter.Cues[c]
		farBelow := math.Abs(float64(scores[c])) < r.Threshold/2 // which spares most logarithms
		if farBelow || pair.Locked && !cue.OnGrid() {
			continue
		}
		sigma := cue.Sigma(reading)
		if !cue.OnGrid() {
			sigma /= math.Sqrt(meter.Dispersion(pair.From, pair.To, cue.Width(), int(reading.Cells)))
		}
		if math.Abs(sigma) > math.Abs(highest) {
			strongest, highest = c, sigma
		}
	}
	return strongest, highest
}
