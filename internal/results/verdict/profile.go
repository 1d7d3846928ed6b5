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

// fill takes the windows that span a doubling of the lag, and the very first.
func (p *Profile) fill(cues []measure.Cue, sigma func(cue int) float64) {
	for c, cue := range cues {
		if cue.Kind == measure.Coincidences && (cue.Low > 0 || cue.High == 1) {
			p.Lags = append(p.Lags, (correlogram.Edge(cue.Low)+correlogram.Edge(cue.High))/2)
			p.Sigmas = append(p.Sigmas, sigma(c))
		}
	}
}

func flat(p Profile) bool {
	return !slices.ContainsFunc(p.Sigmas, func(sigma float64) bool { return sigma != 0 })
}

// Redrawn returns, for each role of a hidden pair, how far the truth is from its redraws.
func (j *Judgement) Redrawn() (profiles []Profile) {
	o := j.redrawn
	for role := range learner.Hidden {
		p := Profile{Holders: role.Holders(), Threshold: o.Threshold(learner.PooledOver(role, 0), o.Critical)}
		p.fill(j.Meter().Cues, func(cue int) float64 { return o.Sigma(o.Totals, learner.PooledOver(role, cue)) })
		leaves := slices.ContainsFunc(p.Sigmas, func(sigma float64) bool { return math.Abs(sigma) > p.Threshold })
		p.Leak = o.Leak() && (o.Strongest.Role == role && o.Strongest.Kind == learner.AnyFlow || leaves)
		profiles = append(profiles, p)
	}
	return slices.DeleteFunc(profiles, flat)
}

// Correlograms returns up to so many pairs without contrast, the strongest first, and then half as
// many visible links for comparison.
func (j *Judgement) Correlograms(most int) (profiles []Profile) {
	meter := j.Meter()
	add := func(p Profile, pair int, totals []measure.Total) {
		p.From, p.To = meter.Names(pair)
		p.fill(meter.Cues, func(cue int) float64 { return totals[cue].Beyond(0) })
		profiles = append(profiles, p)
	}
	for _, t := range j.plain.Tests {
		if !t.Pooled && len(profiles) < most {
			add(Profile{Threshold: t.Threshold, Leak: t.Fires()}, t.Pair, t.Totals)
		}
	}
	for _, link := range j.visibleLinks(most / 2) {
		add(Profile{Threshold: j.Result.Threshold, Visible: true}, link.Pair, meter.Sum([]measure.Hop{link}))
	}
	return slices.DeleteFunc(profiles, flat)
}

// visibleLinks returns the first hops of the first so many fragments that have one.
func (j *Judgement) visibleLinks(most int) (links []measure.Hop) {
	for i, session := range j.Result.Reading.Sessions {
		d := j.Actual(i)
		for _, fragment := range j.Network().Session(d.Entries).Observe(d.Covert) {
			if len(links) == most {
				return links
			}
			j.Meter().Along(fragment[:min(len(fragment), 2)], func(pair, _, _ int) {
				links = append(links, measure.Hop{Pair: pair, Recording: session.Recording})
			})
		}
	}
	return links
}
