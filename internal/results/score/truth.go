package score

import (
	"math"
	"slices"

	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// Truth is the sessions that are scored, with what the plan expects of each.
type Truth struct {
	Laws *public.Laws
	// Indexes holds the place of each draw in the run.
	Indexes []int
	Draws   []topology.Draw
	Estimator
	// Generous is indexed like Draws, and is set where the look holds more than an attacker may be able to get.
	Generous []bool
	// Disagrees is set if the law does not give the α that the run was planned for. Planned is then the law's.
	Disagrees bool
}

// NewTruth takes some sessions of a run whose prior has a secret.
func NewTruth(laws *public.Laws, indexes []int, draws []topology.Draw) *Truth {
	network, facts := laws.Whole.Network(), laws.Facts
	t := &Truth{Laws: laws, Indexes: indexes, Draws: draws, Generous: make([]bool, len(draws))}
	t.Estimator = Estimator{
		Entropy: network.Prior.Entropy(), Planned: facts.Planned.Anonymity, Repeats: 1,
		Ideal: make([]float64, len(draws)), Weights: slices.Repeat([]float64{1}, len(draws)),
	}
	if !facts.Census {
		t.Repeats = (1 + network.Stay) / (1 - network.Stay)
	}
	listing, exact := t.listing()
	if exact {
		const rounding = 2e-3 // of the planner's figure
		t.Planned = listing.Anonymity()
		t.Disagrees = math.Abs(t.Planned-facts.Planned.Anonymity) > rounding
	}
	builder := lanes.NewBuilder(network.Graph)
	t.each(func(i int) {
		l := t.LawOf(i)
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

// Network returns the one that ran.
func (t *Truth) Network() *spec.Network { return t.Laws.Whole.Network() }

// LawOf returns the law of Draws[i] under its own adversary.
func (t *Truth) LawOf(i int) law.Law { return t.Laws.Of(t.Indexes[i]) }

// each visits the draws in parallel.
func (t *Truth) each(visit func(i int)) { t.Laws.Each(t.Indexes, visit) }

// listing returns the law of all draws, if they have one and it is listed.
func (t *Truth) listing() (listing *law.Listing, ok bool) {
	listing, ok = t.Laws.Whole.(*law.Listing)
	return listing, ok && !t.Laws.Vary()
}

// checkEstimatedPlan holds a planned α that was estimated to the sessions of the run.
func (t *Truth) checkEstimatedPlan() {
	const sigmas = 6
	if drawn := t.Laws.Facts.Drawn; drawn != nil {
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
	return t.Laws.Facts.Planned.LowerBound || slices.Contains(t.Generous, true)
}

// Loss returns the bits that a belief with some log probability of the truth loses.
func Loss(logProbability float64) float64 { return max(-logProbability/math.Ln2, 0) }
