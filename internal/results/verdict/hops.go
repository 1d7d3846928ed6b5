package verdict

import (
	"slices"

	"github.com/veilhop/veilhop/internal/eavesdrop/learner"
	"github.com/veilhop/veilhop/internal/eavesdrop/measure"
	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/parallel"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/results/independence"
)

// A hop is a hidden pair of a session that ran. It has contrast if redrawing can show a leak in it.
type hop struct {
	independence.Hop
	contrast bool
}

// hiddenHops leaves out a destination that is silent.
func (j *Judgement) hiddenHops() (hops []hop) {
	features, reading := j.redrawn.Features, j.Result.Reading
	powerful := j.powerfulRoles()
	for i, set := range j.null.Sets {
		shared := j.redrawn.Shared(i)
		for _, row := range set.Rows {
			d := j.Actual(row)
			sending := j.Network().Session(d.Entries).Senders().Union(d.Cover)
			for _, a := range features.Assignments(d.Entries, features.VisibleIn(d)) {
				if a.Role >= learner.Hidden || a.Kind != learner.AnyFlow || !sending.Has(reading.Meter.All[features.Pairs[a.Subject]].To) {
					continue
				}
				h := independence.Hop{
					Hop:  measure.Hop{Pair: features.Pairs[a.Subject], Recording: reading.Sessions[row].Recording},
					Role: a.Role, Varies: !slices.Contains(shared, a.Subject),
				}
				hops = append(hops, hop{h, h.Varies && powerful[h.Role]})
			}
		}
	}
	return hops
}

// powerfulRoles says for which roles redrawing would catch the plainest leak. In a run of few sessions, even
// that could be the luck of the draw.
func (j *Judgement) powerfulRoles() (powerful [learner.Hidden]bool) {
	const plainest = 100 // σ
	parallel.For(len(powerful), func(role int) {
		study := j.redrawn.PowerStudy(learner.PooledOver(learner.Role(role), 0))
		powerful[role] = study.Power(plainest, j.redrawn.Critical) >= power
	})
	return powerful
}

func withoutContrast(hops []hop) (left []independence.Hop) {
	for _, h := range hops {
		if !h.contrast {
			left = append(left, h.Hop)
		}
	}
	return left
}

// neighboursApart returns neighbours in the sessions in which no path passes both.
func (j *Judgement) neighboursApart() (apart []measure.Hop) {
	const mostCells = 1_000_000
	cells := 0
	for i, session := range j.Result.Reading.Sessions {
		flows := j.Network().Session(j.Actual(i).Entries).Flows
		for _, p := range j.Result.Measured {
			pair := &j.Meter().All[p]
			onPath := func(f topology.Flow) bool {
				return f.Path.Joins(pair.From, pair.To) || f.Path.Joins(pair.To, pair.From)
			}
			if cells < mostCells && pair.Adjacent() && !slices.ContainsFunc(flows, onPath) {
				apart = append(apart, measure.Hop{Pair: p, Recording: session.Recording})
				cells += len(session.Tracks[pair.To].Epochs)
			}
		}
	}
	return apart
}

// missesLinks is for the sessions in which the attacker need not reach the plan. It must still find most of their visible links.
func (j *Judgement) missesLinks() bool {
	const fewestAsked, mostSessions = 5, 40
	builder := lanes.NewBuilder(j.Network().Graph)
	found, asked, sessions := 0, 0, 0
	for i, d := range j.truth.Draws {
		if !j.truth.Generous[i] || sessions == mostSessions {
			continue
		}
		sessions++
		seen := j.Network().Session(d.Entries).Observe(d.Covert)
		rates, _ := builder.Rates(seen)
		more, of := j.Result.Reasoner.Finds(&j.Result.Reading.Sessions[i], seen, rates)
		found += more
		asked += of
	}
	return asked >= fewestAsked && 2*found < asked
}
