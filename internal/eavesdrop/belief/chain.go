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
	// look is set by locate.
	look *foundLook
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
	const work, fewestSteps = 800, 24 // each step costs as much as it has flows
	const fromGuide = 8
	starts := c.guide.draws(fromGuide, c.rng)
	for i := range starts {
		c.locate(&starts[i])
	}
	repeated := repeatedShare(starts)
	if repeated == 0 && c.guide.size >= manyFlows { // where a short chain cannot improve on a guide that is this unsure
		return nil, 0
	}
	for range c.budget / 4 {
		start := state{entries: c.guide.loose.Draw(c.rng), option: c.rng.IntN(len(c.options))}
		c.locate(&start)
		starts = append(starts, start)
	}
	current := slices.MaxFunc(starts, func(a, b state) int { return cmp.Compare(c.logPosterior(a), c.logPosterior(b)) })
	steps := max(work/c.guide.size, fewestSteps)
	var path []*foundLook
	for len(path) < steps && len(c.looks) < c.budget+fromGuide {
		current = c.step(current)
		path = append(path, current.look)
	}
	looks, found = c.heldOut(path)
	if len(path) < steps {
		found = min(found, repeated)
	}
	return looks, found
}

// repeatedShare returns that of some draws whose look another has too. By Good and Turing, that
// estimates the mass of the looks that were drawn.
func repeatedShare(draws []state) float64 {
	counts := map[*foundLook]int{}
	for _, s := range draws {
		counts[s.look]++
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

// locate finds a state's look.
func (c *chain) locate(s *state) {
	d := topology.Draw{Entries: s.entries, Choice: c.options[s.option].Choice}
	look := c.law.Look(d)
	key := look.Key()
	if c.byKey[key] == nil {
		c.byKey[key] = &foundLook{look: look, key: key, example: d, logLikelihood: math.NaN()}
		c.looks = append(c.looks, c.byKey[key])
	}
	s.look = c.byKey[key]
}

// logPosterior weighs a state's look, if that has not been done.
func (c *chain) logPosterior(s state) float64 {
	if math.IsNaN(s.look.logLikelihood) {
		s.look.logLikelihood = likelihood.RuledOut
		prediction, err := c.model.Predict(s.look.example)
		if err == nil { // a session without rates cannot have run
			s.look.logLikelihood = c.evidence.LogLikelihood(prediction)
		}
	}
	return c.law.Network().Prior.LogProbability(s.entries) + math.Log(c.options[s.option].Probability) + s.look.logLikelihood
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
	if c.guide.repeatsAPair(next.entries) {
		return current
	}
	c.locate(&next)
	if math.Log(c.rng.Float64()) < c.logPosterior(next)-c.logPosterior(current)+logBack {
		return next
	}
	return current
}
