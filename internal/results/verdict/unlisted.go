package verdict

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/veilhop/veilhop/internal/eavesdrop/learner"
	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/parallel"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/crowd"
	"github.com/veilhop/veilhop/internal/planner/exposure"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// unlisted is the scorer for a prior that is not listed.
type unlisted struct {
	*Judgement
	// drawn is indexed like Result.Sessions.
	drawn []topology.Draw
}

// cut returns the index of a choice in the strategy, or -1.
func cut(strategy []crowd.Cut, choice topology.Choice) int {
	return slices.IndexFunc(strategy, func(c crowd.Cut) bool { return c.Choice == choice })
}

// list puts each session among others that look alike, and are exchangeable with it. From there on the run
// is one of a listed prior, in which each session has a look of its own.
func (j *Judgement) list(seed uint64) {
	const mostOthers, mostFlows = 31, 2_000_000
	result, strategy := *j.Result, j.Result.Strategy()
	groups, others := make([][]topology.Draw, len(result.Sessions)), max(1, min(mostOthers, mostFlows/j.Network.Prior.Size()/max(len(result.Sessions), 1)))
	j.unlisted = &unlisted{j, make([]topology.Draw, len(groups))}
	parallel.For(len(groups), func(i int) {
		d := j.Draws[result.Sessions[i].Index]
		j.unlisted.drawn[i], groups[i] = d, []topology.Draw{d}
		if c := cut(strategy, d.Choice); c >= 0 {
			for _, entries := range strategy[c].Behind(strategy[c].Look(d.Entries)).Alike(d.Entries, others, rand.New(rand.NewPCG(seed, uint64(i)))) {
				groups[i] = append(groups[i], topology.Draw{Entries: entries, Choice: d.Choice})
			}
		}
	})
	result.Cases = law.ListAlike(j.Network, groups)
	j.Result, j.Network, j.Draws = &result, result.Cases.Network(), slices.Clone(j.Draws)
	for i, session := range result.Sessions {
		j.Draws[session.Index] = result.Cases.Draw(result.Cases.Looks[i].Cases[0])
	}
}

func (u *unlisted) estimator() estimator {
	strategy, n := u.Result.Strategy(), len(u.drawn)
	e := estimator{entropy: strategy[0].Law.Entropy(), planned: u.Facts.Planned.Anonymity, repeats: 1, weights: slices.Repeat([]float64{1 / float64(n)}, n), ideal: make([]float64, n)}
	if drawn := u.Facts.Drawn; drawn != nil {
		e.blur = (drawn.Anonymity.High - drawn.Anonymity.Low) / (2 * 1.96)
	}
	var scale crowd.Scale
	parallel.For(n, func(i int) {
		if e.ideal[i] = e.planned * e.entropy; cut(strategy, u.drawn[i].Choice) >= 0 {
			e.ideal[i] = scale.Equivocation(strategy, cut(strategy, u.drawn[i].Choice), u.drawn[i].Entries)
		}
	})
	return e
}

func (u *unlisted) loss(i, stage int) float64 {
	return u.Result.Belief(i, stage).Loss(u.drawn[i].Entries)
}

// learned holds the true session against its others, so it can gain at most the logarithm of their number.
func (u *unlisted) learned(i int, blind float64, models []*learner.Model) float64 {
	if models[i] == nil {
		return blind
	}
	return max(blind-math.Log2(models[i].Factors(i, i)[0]), 0)
}

// expose takes the error rate of an attacker who guesses by drawing from its belief.
func (u *unlisted) expose(a *summary.Anonymity) {
	a.PlannedExposure, a.Exposure = exposure.Exposure{Sources: map[string]float64{}}, summary.Exposure{Exposure: exposure.Exposure{Sources: map[string]float64{}}, Estimates: map[string]summary.Estimate{}}
	if u.Facts.Drawn != nil {
		a.PlannedExposure = u.Facts.Drawn.Exposure
	}
	for i, certainty := range u.Certainties {
		if a.ErrorRate += u.weights[i] * (1 - certainty); certainty >= exposure.Identifying {
			a.Exposure.Identified += u.weights[i]
		}
	}
}
