package verdict

import (
	"math"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/correlogram"
	"github.com/veilhop/veilhop/internal/eavesdrop/learner"
	"github.com/veilhop/veilhop/internal/eavesdrop/measure"
)

// A Profile is a test's σ at each lag, for drawing.
type Profile struct {
	// Holders says which pairs it is about, unless that is only From and To.
	Holders, From, To string
	// Lags are the middles of windows, beyond the links' delay. Sigmas is indexed like it.
	Lags   []time.Duration
	Sigmas []float64
	// Threshold is the σ that chance seldom passes.
	Threshold float64
	// Visible is set for a link that the plan gives away, and Leak if the test has found one.
	Visible, Leak bool
}

func (j *Judgement) profile(p Profile, sigma func(cue int) float64) Profile {
	for cue, c := range j.Result.Meter.Cues {
		if c.Kind == measure.Coincidences && (c.Low > 0 || c.High == 1) {
			p.Lags, p.Sigmas = append(p.Lags, (correlogram.Edge(c.Low)+correlogram.Edge(c.High))/2), append(p.Sigmas, sigma(cue))
		}
	}
	return p
}

func flat(p Profile) bool {
	return !slices.ContainsFunc(p.Sigmas, func(sigma float64) bool { return sigma != 0 })
}

// Redrawn returns, for each role of a hidden pair, how far the truth is from its redraws.
func (j *Judgement) Redrawn() (profiles []Profile) {
	o := j.test
	for role := range learner.Hidden {
		test := learner.Test{Claim: learner.Claim{Role: role, Subject: learner.Pooled}}
		p := j.profile(Profile{Holders: role.Holders(), Threshold: o.Threshold(test, o.Critical)}, func(cue int) float64 {
			test.Cue = cue
			return o.Sigma(o.Totals, test)
		})
		p.Leak = o.Leak() && (o.Strongest.Role == role || slices.ContainsFunc(p.Sigmas, func(sigma float64) bool { return math.Abs(sigma) > p.Threshold }))
		profiles = append(profiles, p)
	}
	return slices.DeleteFunc(profiles, flat)
}

// Correlograms returns up to so many pairs without contrast, the strongest first, and then half as
// many visible links for comparison.
func (j *Judgement) Correlograms(most int) (profiles []Profile) {
	meter := j.Result.Meter
	add := func(p Profile, pair int, totals []measure.Total) {
		p.From, p.To = meter.Names(pair)
		profiles = append(profiles, j.profile(p, func(cue int) float64 { return totals[cue].Beyond(0) }))
	}
	for _, t := range j.plain {
		if !t.pooled && len(profiles) < most {
			add(Profile{Threshold: t.threshold, Leak: math.Abs(t.sigma) > t.threshold}, t.hops[0].Pair, t.totals)
		}
	}
	shown := len(profiles) + most/2
	for i := 0; i < len(j.cases) && len(profiles) < shown; i++ {
		d := j.Draws[j.Result.Sessions[i].Index]
		for _, fragment := range j.Network.Session(d.Entries).Observe(d.Covert) {
			meter.Along(fragment[:min(len(fragment), 2)], func(pair, _, _ int) {
				if len(profiles) < shown {
					add(Profile{Threshold: j.Result.Threshold, Visible: true}, pair, meter.Sum([]measure.Hop{{Pair: pair, Recording: j.Result.Sessions[i].Recording}}))
				}
			})
		}
	}
	return slices.DeleteFunc(profiles, flat)
}
