package belief

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/eavesdrop/likelihood"
	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/prior"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A search finds the looks that fit the evidence, where they are too many to list. It starts from sessions that a guide
// draws, and goes on with a Markov chain whose stationary law is the posterior. The looks that the chain has found are
// then weighed as an enumeration would, and the guide stands in for all others.
type search struct {
	law     law.Law
	model   *likelihood.Model
	options []option
	// classes is by entry. A session has at most one entry of a class.
	classes []int
}

// From manyFlows on, a chain takes long, and seldom finds a look that the guide has missed.
const manyFlows = 5

// An option is one of the strategy's, which holds for every session.
type option struct {
	law.Option
	// traces holds each entry's, and possible says which of them any entry has.
	traces   [][]int
	possible map[int]bool
}

func newSearch(l law.Law, model *likelihood.Model) *search {
	s := &search{law: l, model: model, classes: prior.Classes(l.Network().Prior)}
	for _, given := range l.Strategy()[0] {
		o := option{Option: given, possible: map[int]bool{}}
		for _, entry := range l.Network().Prior.Entries() {
			var traces []int
			for _, fragment := range entry.Observe(o.Covert) {
				t, heard := model.TraceOf(fragment)
				if heard && !slices.Contains(traces, t) {
					traces = append(traces, t)
					o.possible[t] = true
				}
			}
			o.traces = append(o.traces, traces)
		}
		s.options = append(s.options, o)
	}
	return s
}

func (s *search) weigh(evidence *likelihood.Evidence, seed uint64) Belief {
	// A search that is stuck cannot know it. So the guide keeps a share, which costs at most this much of α.
	const insurance = 0.005
	// Under this share, the looks that were found are not worth weighing.
	const leastFound = 0.1
	guide := s.newGuide(evidence)
	b := &searched{search: s, guide: guide, seed: seed, guideShare: 1}
	if guide.size >= manyFlows && !evidence.Whole() { // which serves only the timeline, and is not worth the time
		return b
	}
	looks, found := s.newChain(evidence, guide, rand.New(rand.NewPCG(seed, 3))).explore()
	if found < leastFound {
		return b
	}
	b.guideShare = max(1-found, 1-math.Exp2(-insurance*s.law.Network().Prior.Entropy()))
	logPosteriors := make([]float64, len(looks))
	for i, look := range looks {
		// The mass is an estimate, and is at least that of the session which was found.
		look.logMass = max(s.law.LogMass(look.look), s.law.LogJoint(look.example.Entries, look.look))
		logPosteriors[i] = look.logMass + look.logLikelihood
	}
	for i, look := range looks {
		look.posterior = math.Exp(logPosteriors[i] - floats.LogSumExp(logPosteriors))
	}
	b.looks, b.found = looks, found
	return b
}

// searched is the belief that a search ends with.
type searched struct {
	*search
	// looks were found to have some share of the posterior. The guide has the rest, and its insurance.
	looks      []*foundLook
	found      float64
	guide      *guide
	guideShare float64
	seed       uint64
}

func (b *searched) LogProbability(entries []int) float64 {
	byLooks := 0.0
	for _, option := range b.options {
		key := b.law.Look(topology.Draw{Entries: entries, Choice: option.Choice}).Key()
		for _, look := range b.looks {
			if look.key == key {
				given := math.Log(option.Probability) + b.law.Network().Prior.LogProbability(entries) - look.logMass
				byLooks += look.posterior * math.Exp(min(given, 0))
			}
		}
	}
	return b.mix(byLooks, b.guide.probability(entries), b.law.Network().Prior.LogProbability(entries))
}

func (b *searched) LogEndsProbability(entries []int) float64 {
	byLooks := 0.0
	for _, look := range b.looks {
		byLooks += look.posterior * math.Exp(min(b.law.LogEndsJoint(entries, look.look)-look.logMass, 0))
	}
	ofEnds := b.mix(byLooks, b.guide.endsProbability(entries), b.law.Network().Prior.EndsLogProbability(entries))
	return max(ofEnds, b.LogProbability(entries)) // since the sums over routes are estimates, and this is one of their terms
}

// mix returns the logarithm of the belief, from what its three parts say.
func (b *searched) mix(byLooks, byGuide, logByPrior float64) float64 {
	sure := (1-b.guideShare)*min(byLooks, 1) + b.guideShare*byGuide
	// With many flows the prior's own probability can be too small for a float.
	return floats.LogSumExp([]float64{math.Log((1 - Doubt) * sure), math.Log(Doubt) + logByPrior})
}

func (b *searched) Shares() []float64 {
	const minor = 0.01 // a look under this posterior is stood for by its example
	rng := rand.New(rand.NewPCG(b.seed, 4))
	shares := make([]float64, len(b.guide.looseWeights))
	if b.found < 1 {
		floats.AddScaled(shares, 1-b.found, b.guide.shares(rng))
	}
	for _, look := range b.looks {
		weight := b.found * look.posterior
		if look.posterior >= minor {
			floats.AddScaled(shares, weight, b.law.Shares(look.example, rng))
			continue
		}
		for _, e := range look.example.Entries {
			shares[e] += weight
		}
	}
	return shares
}

func (b *searched) Fragments() topology.Observation {
	if len(b.looks) == 0 {
		return b.guide.sure
	}
	best := slices.MaxFunc(b.looks, func(x, y *foundLook) int { return cmp.Compare(x.posterior, y.posterior) })
	return b.law.Network().Session(best.example.Entries).Observe(best.example.Covert)
}
