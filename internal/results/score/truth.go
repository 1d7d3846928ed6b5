package score

import (
	"math"
	"slices"

	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/exposure"
	"github.com/veilhop/veilhop/internal/planner/plan"
)

// Truth is the sessions that are scored, with what the plan expects of each.
type Truth struct {
	Laws *public.Laws
	// Indexes holds the place of each draw in the run.
	Indexes []int
	Draws   []topology.Draw
	// Secret is the file's. Other is the one that it does not name, or nil if that is the same or never varies.
	Secret
	Other *Secret
	// Generous is indexed like Draws, and is set where the look holds more than an attacker may be able to get.
	Generous []bool
	// Disagrees is set if the law does not give the α that the run was planned for. Planned is then the law's.
	Disagrees bool
}

// NewTruth takes some sessions of a run whose network HasSecret.
func NewTruth(laws *public.Laws, indexes []int, draws []topology.Draw) *Truth {
	network := laws.Whole.Network()
	t := &Truth{Laws: laws, Indexes: indexes, Draws: draws, Generous: make([]bool, len(draws))}
	t.Secret = t.newSecret(law.HidesOnlyEnds(network))
	t.Planned = laws.Facts.Planned.Anonymity
	t.PlannedError = t.plannedError()
	if !network.Prior.EndsTellAll() && network.Prior.EndsEntropy() > 0 {
		t.Other = new(t.newSecret(!t.ends))
		t.planOther()
	}
	builder := lanes.NewBuilder(network.Graph)
	t.each(func(i int) {
		l := t.LawOf(i)
		for _, s := range t.secrets() {
			bits, possible := s.equivocation(l, draws[i])
			if !possible {
				bits = s.Planned * s.Entropy
			}
			s.Ideal[i] = bits
		}
		rates, _ := builder.Rates(network.Session(draws[i].Entries).Observe(draws[i].Covert))
		t.Generous[i] = l.Look(draws[i]).Generous || slices.Contains(rates, 0) // a lane without a rate cannot be seen
	})
	for _, s := range t.secrets() {
		t.checkPlan(s)
	}
	return t
}

// secrets returns the file's first.
func (t *Truth) secrets() []*Secret {
	if t.Other == nil {
		return []*Secret{&t.Secret}
	}
	return []*Secret{&t.Secret, t.Other}
}

func (t *Truth) newSecret(ends bool) Secret {
	network, count := t.Network(), len(t.Draws)
	s := Secret{prior: network.Prior, ends: ends}
	s.Estimator = Estimator{Entropy: network.Prior.Entropy(), Repeats: 1, Ideal: make([]float64, count), Weights: slices.Repeat([]float64{1}, count)}
	if ends {
		s.Entropy = network.Prior.EndsEntropy()
	}
	if !t.Laws.Facts.Census {
		s.Repeats = (1 + network.Stay) / (1 - network.Stay)
		return s
	}
	for i, d := range t.Draws {
		s.Weights[i] = math.Exp(network.Prior.LogProbability(d.Entries))
	}
	return s
}

// plannedError returns the standard error of the planned α.
func (t *Truth) plannedError() float64 {
	facts := t.Laws.Facts
	switch {
	case facts.Drawn != nil:
		return (facts.Drawn.Anonymity.High - facts.Drawn.Anonymity.Low) / (2 * 1.96)
	case facts.Alphas != nil:
		return facts.Alphas.Of(t.kind()).Error
	}
	return 0
}

// planOther works out the other secret's α where the run has not stored it.
func (t *Truth) planOther() {
	var planned exposure.Alpha
	listing, exact := t.listing()
	switch {
	case exact:
		planned.Mean = t.Other.exactly(listing)
	case t.Laws.Facts.Alphas != nil:
		planned = t.Laws.Facts.Alphas.Of(t.Other.kind())
	default:
		planned = plan.Assess(t.Network(), t.Laws.Whole.Strategy()).Of(t.Other.kind())
	}
	t.Other.Planned, t.Other.PlannedError = planned.Mean, planned.Error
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

// checkPlan holds a planned α to the law, or where that is not exact, to the sessions of the run.
func (t *Truth) checkPlan(s *Secret) {
	const rounding, sigmas = 2e-3, 6 // of the planner's figure; and of an estimate
	alpha, standardError := s.idealMean()
	room := sigmas * math.Hypot(standardError, s.PlannedError)
	if listing, exact := t.listing(); exact {
		alpha, standardError, room = s.exactly(listing), 0, rounding
	}
	if math.Abs(alpha-s.Planned) > room {
		s.Planned, s.PlannedError = alpha, standardError
		t.Disagrees = t.Disagrees || s == &t.Secret
	}
}

// IsBound reports whether Planned is only a lower bound.
func (t *Truth) IsBound() bool {
	return t.Laws.Facts.Planned.LowerBound || slices.Contains(t.Generous, true)
}

// Loss returns the bits that a belief with some log probability of the truth loses.
func Loss(logProbability float64) float64 { return max(-logProbability/math.Ln2, 0) }
