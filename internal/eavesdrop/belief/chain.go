package belief

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"sort"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/eavesdrop/likelihood"
	"github.com/veilhop/veilhop/internal/model/adversary"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A foundLook is one that a chain has weighed.
type foundLook struct {
	look    *adversary.Look
	key     string
	example topology.Draw
	// visits counts the steps that the chain spent there, in its first and in its second half.
	visits                            [2]int
	logLikelihood, logMass, posterior float64
}

// A state is a session and an option of the strategy.
type state struct {
	entries []int
	option  int
}

// A chain is a Metropolis-Hastings sampler of the posterior.
type chain struct {
	*search
	evidence *likelihood.Evidence
	guide    *guide
	rng      *rand.Rand
	// cumulative adds up the guide's loose weights, by which flows are proposed.
	cumulative []float64

	byKey map[string]*foundLook
	looks []*foundLook
	// budget is the number of looks that may be weighed. The cost of one grows with the square of its flows.
	budget int
}

func (s *search) newChain(evidence *likelihood.Evidence, g *guide, rng *rand.Rand) *chain {
	const work, leastBudget = 1200, 12
	return &chain{
		search: s, evidence: evidence, guide: g, rng: rng, cumulative: floats.CumSum(make([]float64, len(g.looseWeights)), g.looseWeights),
		byKey: map[string]*foundLook{}, budget: max(work/(g.size*g.size), leastBudget),
	}
}

// explore returns the likeliest looks, and an estimate of their share of the posterior.
func (c *chain) explore() (looks []*foundLook, found float64) {
	const steps, fromGuide = 400, 8
	starts := c.guide.draws(fromGuide, c.rng)
	repeated := c.repeatedShare(starts)
	// With many flows, a short chain cannot improve on a guide that is this unsure.
	if repeated == 0 && c.budget < steps/fromGuide {
		return nil, 0
	}
	for range c.budget / 4 {
		starts = append(starts, state{c.guide.loose.Draw(c.rng), c.rng.IntN(len(c.options))})
	}
	current := slices.MaxFunc(starts, func(a, b state) int { return cmp.Compare(c.logPosterior(a), c.logPosterior(b)) })
	var path []*foundLook
	for len(path) < steps && len(c.looks) < c.budget+fromGuide {
		current = c.step(current)
		path = append(path, c.lookOf(current))
	}
	looks, found = c.heldOut(path)
	if len(path) < steps {
		found = min(found, repeated)
	}
	return looks, found
}

// repeatedShare returns that of some draws whose look another has too. By Good and Turing, that
// estimates the mass of the looks that were drawn.
func (c *chain) repeatedShare(draws []state) float64 {
	counts := map[string]int{}
	for _, s := range draws {
		counts[c.law.Look(c.draw(s)).Key()]++
	}
	repeated := 0
	for _, count := range counts {
		if count > 1 {
			repeated += count
		}
	}
	return float64(repeated) / float64(max(len(draws), 1))
}

// heldOut keeps the looks where the chain spent the most time. It estimates their share of the posterior by the
// time that the second half spent in those that the first half had found.
func (c *chain) heldOut(path []*foundLook) (kept []*foundLook, found float64) {
	const work, fewestKept = 128, 4
	for i, look := range path {
		look.visits[2*i/len(path)]++
	}
	kept = slices.DeleteFunc(slices.Clone(c.looks), func(l *foundLook) bool { return l.visits == [2]int{} || l.logLikelihood == likelihood.RuledOut })
	slices.SortStableFunc(kept, func(a, b *foundLook) int { return b.visits[0] + b.visits[1] - a.visits[0] - a.visits[1] })
	kept = kept[:min(len(kept), max(work/c.guide.size, fewestKept))]
	for _, look := range kept {
		if look.visits[0] > 0 {
			found += float64(look.visits[1]) / float64(max(len(path)/2, 1))
		}
	}
	return kept, min(found, 1)
}

func (c *chain) draw(s state) topology.Draw {
	return topology.Draw{Entries: s.entries, Choice: c.options[s.option].Choice}
}

func (c *chain) lookOf(s state) *foundLook {
	d := c.draw(s)
	look := c.law.Look(d)
	key := look.Key()
	if c.byKey[key] == nil {
		found := &foundLook{look: look, key: key, example: d, logLikelihood: likelihood.RuledOut}
		prediction, err := c.model.Predict(d)
		if err == nil { // a session without rates cannot have run
			found.logLikelihood = c.evidence.LogLikelihood(prediction)
		}
		c.byKey[key] = found
		c.looks = append(c.looks, found)
	}
	return c.byKey[key]
}

func (c *chain) logPosterior(s state) float64 {
	return c.law.Network().Prior.LogProbability(s.entries) + math.Log(c.options[s.option].Probability) + c.lookOf(s).logLikelihood
}

// step proposes to replace one flow or two, and now and then the option.
func (c *chain) step(current state) state {
	next := state{entries: slices.Clone(current.entries), option: current.option}
	if c.rng.IntN(4) == 0 {
		next.option = c.rng.IntN(len(c.options))
	}
	logBack := 0.0 // the chance of proposing the way back, over that of the way there
	for _, place := range c.rng.Perm(len(next.entries))[:1+c.rng.IntN(2)] {
		entry := sort.SearchFloat64s(c.cumulative, c.rng.Float64()*c.cumulative[len(c.cumulative)-1])
		logBack += math.Log(c.guide.looseWeights[next.entries[place]] / c.guide.looseWeights[entry])
		next.entries[place] = entry
	}
	slices.Sort(next.entries)
	distinct := len(slices.Compact(slices.Clone(next.entries))) == len(next.entries)
	if distinct && math.Log(c.rng.Float64()) < c.logPosterior(next)-c.logPosterior(current)+logBack {
		return next
	}
	return current
}
