package verdict

import (
	"math"

	"github.com/veilhop/veilhop/internal/eavesdrop/learner"
	"github.com/veilhop/veilhop/internal/results/redraw"
	"github.com/veilhop/veilhop/internal/results/score"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// testLives adds the test that redraws the lasting flow to the one that has redrawn the others. Each gets half
// of the level (Bonferroni). If the new one fires, and more clearly, it is the one that explains the leak.
func (j *Judgement) testLives(features *learner.Features, drawn []redraw.Drawn, seed uint64) {
	const tests = 2
	if j.Network().Lasting == 0 || j.Network().Prior.Listed() {
		return
	}
	null := redraw.NewLifeNull(j.Result.Reading.Law, drawn, seed)
	lives := null.Test(features, seed)
	clearer, p := lives.P < j.redrawn.P, min(tests*min(lives.P, j.redrawn.P), 1)
	lives.P, j.redrawn.P, j.Verdict.P = p, p, p
	j.redrawn.Critical += math.Log(tests)
	if clearer && lives.Leak() {
		j.null, j.redrawn = null, lives
	}
}

// Lasting returns nil unless a flow lasts.
func (j *Judgement) Lasting() *summary.Lasting {
	planned := j.Result.Reading.Facts.Lasting
	if planned == nil {
		return nil
	}
	return score.Lasting(j.Result, j.covered(), planned)
}
