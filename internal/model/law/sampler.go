package law

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/model/adversary"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/subset"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A Sampler is the law of a prior that is not listed. Its strategy has one row.
type Sampler struct {
	*Catalog
	options []Option
	turns   int
}

// Sampler returns the law for a strategy. All samplers of a catalog share what it remembers.
func (c *Catalog) Sampler(strategy Strategy) *Sampler {
	return &Sampler{Catalog: c, options: strategy[0]}
}

// WithTurns returns the same law, but its Shares take at least so many turns, as in subset.Cover.WithTurns.
func (s *Sampler) WithTurns(turns int) *Sampler {
	return &Sampler{Catalog: s.Catalog, options: s.options, turns: turns}
}

// Network is part of Law.
func (s *Sampler) Network() *spec.Network { return s.network }

// Strategy is part of Law.
func (s *Sampler) Strategy() Strategy { return Strategy{s.options} }

// Fragments is part of Law.
func (s *Sampler) Fragments() (all []topology.Path) {
	known := map[string]bool{}
	for _, option := range s.options {
		for _, entry := range s.network.Prior.Entries() {
			all = appendNew(all, entry.Observe(option.Covert), known)
		}
	}
	return all
}

// Look is part of Law.
func (s *Sampler) Look(d topology.Draw) *adversary.Look {
	return new(s.observer.WholeLook(s.network.Session(d.Entries), d.Choice))
}

// LogMass is part of Law.
func (s *Sampler) LogMass(look *adversary.Look) float64 {
	key := look.Key()
	terms := make([]float64, len(s.options))
	for i, option := range s.options {
		terms[i] = math.Log(option.Probability) + s.logTotalBehind(look, key, option.Choice)
	}
	return floats.LogSumExp(terms) - s.logTotal
}

// LogJoint is part of Law.
func (s *Sampler) LogJoint(entries []int, look *adversary.Look) float64 {
	key, chance := look.Key(), 0.0
	for _, option := range s.options {
		if s.Look(topology.Draw{Entries: entries, Choice: option.Choice}).Key() == key {
			chance += option.Probability
		}
	}
	return math.Log(chance) + s.network.Prior.LogProbability(entries)
}

// Alike is part of Law. The others also share the draw's choice.
func (s *Sampler) Alike(d topology.Draw, others int, rng *rand.Rand) []Candidate {
	each := 1 / float64(1+others)
	all := []Candidate{{d.Entries, each}}
	for _, entries := range s.behind(s.Look(d), d.Choice).Alike(d.Entries, others, rng) {
		all = append(all, Candidate{entries, each})
	}
	return all
}

// Shares is part of Law.
func (s *Sampler) Shares(d topology.Draw, rng *rand.Rand) []float64 {
	return s.SplitShares(d, nil, rng)
}

// SplitShares is part of Law. It averages over the choices that can give the look.
func (s *Sampler) SplitShares(d topology.Draw, twins subset.Twins, rng *rand.Rand) []float64 {
	const tries = 8 // to find a session from which the chain of another choice can start
	look := s.Look(d)
	key, own := look.Key(), s.logWeight(d.Entries)
	var byChoice [][]float64
	var logWeights []float64
	for _, option := range s.options {
		start, logTotal := d.Entries, s.logTotalBehind(look, key, option.Choice)
		cover := s.behind(look, option.Choice).WithTurns(s.turns)
		if option.Choice == d.Choice {
			logTotal = max(logTotal, own)
		} else if found := cover.Samples(tries, rng); len(found) > 0 {
			start = found[0].IDs
		} else {
			continue
		}
		given := make([]float64, len(s.network.Prior.Entries()))
		cover.SplitShares(start, twins, given, rng)
		byChoice = append(byChoice, given)
		logWeights = append(logWeights, math.Log(option.Probability)+logTotal)
	}
	shares := make([]float64, len(s.network.Prior.Entries()))
	for i, given := range byChoice {
		floats.AddScaled(shares, math.Exp(logWeights[i]-floats.LogSumExp(logWeights)), given)
	}
	return shares
}

// logWeight returns the logarithm of the product of some entries' weights.
func (c *Catalog) logWeight(entries []int) (sum float64) {
	all := c.network.Prior.Entries()
	for _, e := range entries {
		sum += math.Log(all[e].Probability)
	}
	return sum
}
