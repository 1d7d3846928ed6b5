package score

import (
	"math"
	"slices"

	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/parallel"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// Truth is the sessions that are scored, with what the plan expects of each.
type Truth struct {
	Law   law.Law
	Draws []topology.Draw
	Estimator
	// Generous is indexed like Draws, and is set where the look holds more than an attacker may be able to get.
	Generous []bool
	// Disagrees is set if the law does not give the α that the run was planned for. Planned is then the law's.
	Disagrees bool

	facts *public.Facts
}

// NewTruth takes some sessions of a run whose prior has a secret.
func NewTruth(l law.Law, facts *public.Facts, draws []topology.Draw) *Truth {
	network := l.Network()
	t := &Truth{Law: l, Draws: draws, facts: facts, Generous: make([]bool, len(draws))}
	t.Estimator = Estimator{
		Entropy: network.Prior.Entropy(), Planned: facts.Planned.Anonymity, Repeats: 1,
		Ideal: make([]float64, len(draws)), Weights: slices.Repeat([]float64{1}, len(draws)),
	}
	if !facts.Census {
		t.Repeats = (1 + network.Stay) / (1 - network.Stay)
	}
	listing, exact := l.(*law.Listing)
	if exact {
		const rounding = 2e-3 // of the planner's figure
		t.Planned = listing.Anonymity()
		t.Disagrees = math.Abs(t.Planned-facts.Planned.Anonymity) > rounding
	}
	builder := lanes.NewBuilder(network.Graph)
	parallel.For(len(draws), func(i int) {
		bits, possible := law.Equivocation(l, draws[i])
		if !possible {
			bits = t.Planned * t.Entropy
		}
		t.Ideal[i] = bits
		rates, _ := builder.Rates(network.Session(draws[i].Entries).Observe(draws[i].Covert))
		t.Generous[i] = l.Look(draws[i]).Generous || slices.Contains(rates, 0) // a lane without a rate cannot be seen
		if facts.Census {
			t.Weights[i] = math.Exp(network.Prior.LogProbability(draws[i].Entries))
		}
	})
	if !exact {
		t.checkEstimatedPlan()
	}
	if !t.Disagrees {
		t.Planned = facts.Planned.Anonymity
	}
	return t
}

// checkEstimatedPlan holds a planned α that was estimated to the sessions of the run.
func (t *Truth) checkEstimatedPlan() {
	const sigmas = 6
	if drawn := t.facts.Drawn; drawn != nil {
		t.PlannedError = (drawn.Anonymity.High - drawn.Anonymity.Low) / (2 * 1.96)
	}
	alpha, standardError := t.idealMean()
	t.Disagrees = math.Abs(alpha-t.Planned) > sigmas*math.Hypot(standardError, t.PlannedError)
	if t.Disagrees {
		t.Planned, t.PlannedError = alpha, standardError
	}
}

// IsBound reports whether Planned is only a lower bound.
func (t *Truth) IsBound() bool {
	return t.facts.Planned.LowerBound || slices.Contains(t.Generous, true)
}

// Loss returns the bits that a belief with some log probability of the truth loses.
func Loss(logProbability float64) float64 { return max(-logProbability/math.Ln2, 0) }
