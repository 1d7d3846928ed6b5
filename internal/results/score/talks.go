package score

import (
	"math"
	"slices"

	"github.com/veilhop/veilhop/internal/model/prior"
	"github.com/veilhop/veilhop/internal/planner/exposure"
	"github.com/veilhop/veilhop/internal/results/roc"
)

// Talks turns beliefs about sessions into scores of whether a source and a destination talk.
type Talks struct {
	prior prior.Prior
	// pairs holds, by entry of the prior, the numbers of its pairs. Count is how many there are.
	pairs [][]int
	count int
}

// NewTalks numbers the pairs of a prior.
func NewTalks(p prior.Prior) *Talks {
	pairs := exposure.PairsOf(p)
	return &Talks{prior: p, pairs: pairs.Of, count: len(pairs.All)}
}

// Sessions returns how many of them a curve can take.
func (t *Talks) Sessions() int {
	const mostTrials = 2_000_000
	return 1 + mostTrials/t.count
}

// Trials takes the probability of each entry, and the true session. A pair's score is its log odds, which
// keeps apart the probabilities that are next to 0 or to 1. A session in which two nodes call each other counts twice
// for them, which may cost the attacker some of its ranking, and no trial its truth.
func (t *Talks) Trials(shares []float64, actual []int) []roc.Trial {
	talking := make([]float64, t.count)
	for e, share := range shares {
		for _, pair := range t.pairs[e] {
			talking[pair] += share
		}
	}
	trials := make([]roc.Trial, t.count)
	for pair, p := range talking {
		silent := 1 - p
		if p > 0.5 && t.prior.Size() == 1 { // where the other entries say the same without rounding
			silent = t.without(pair, shares)
		}
		trials[pair].Score = float32(math.Log(p) - math.Log(max(silent, 0)))
	}
	for _, e := range actual {
		for _, pair := range t.pairs[e] {
			trials[pair].True = true
		}
	}
	return trials
}

func (t *Talks) without(pair int, shares []float64) (p float64) {
	for e, share := range shares {
		if share > 0 && !slices.Contains(t.pairs[e], pair) {
			p += share
		}
	}
	return p
}

// Curve takes the trials of the first sessions of a run. It adds the curve of an attacker who knows only the prior.
func (t *Talks) Curve(bySession [][]roc.Trial) *roc.Curve {
	byPrior := t.Trials(t.prior.Shares(), nil)
	var baseline []roc.Trial
	for _, trials := range bySession {
		for pair, trial := range trials {
			baseline = append(baseline, roc.Trial{Score: byPrior[pair].Score, True: trial.True})
		}
	}
	curve := roc.Of(slices.Concat(bySession...))
	if curve != nil {
		curve.Prior = roc.Of(baseline)
	}
	return curve
}
