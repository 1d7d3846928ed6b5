package subset

import (
	"math/rand/v2"
	"slices"
)

// Shares adds to shares, by ID, the probability that a set has each item. Where the sets are many, it
// averages the Gibbs steps of a chain that starts at a set that was drawn. That errs towards knowing the set.
func (c *Cover) Shares(ids []int, shares []float64, rng *rand.Rand) {
	c.SplitShares(ids, nil, shares, rng)
}

// WithTurns returns the same Cover, but its Shares redraw each item of the set at least so many times. Their
// noise falls as the root of that. By default it is from 30 to 1000, and less for larger covers.
func (c *Cover) WithTurns(turns int) *Cover {
	if c == nil {
		return nil
	}
	longer := *c
	longer.turns = turns
	return &longer
}

// SplitShares is like Shares, but a set that has two twins counts half for each.
func (c *Cover) SplitShares(ids []int, twins Twins, shares []float64, rng *rand.Rand) {
	if c.few() {
		c.exactShares(twins, shares)
		return
	}
	const fewestTurns, mostTurns, work = 30, 1000, 40_000
	turns := max(c.turns, fewestTurns, min(work/(c.size*len(c.items)), mostTurns))
	ch := c.chainAt(ids, rng)
	steps := c.newGibbsSteps()
	var rest []int32
	for range turns {
		// A move of two orders its items by their features. A sweep keeps the law only if their places say nothing of them.
		rng.Shuffle(c.size, func(a, b int) { ch.set[a], ch.set[b] = ch.set[b], ch.set[a] })
		for place := range c.size {
			ch.redrawOne(place)
			rest = append(append(rest[:0], ch.set[:place]...), ch.set[place+1:]...)
			steps.add(ch, rest, twins)
		}
		for range c.size {
			if c.size > 1 && rng.IntN(4) == 0 {
				place := rng.IntN(c.size)
				ch.redrawTwo(place, ch.otherPlace(place))
			}
		}
	}
	sweeps := slices.Repeat([]float64{float64(turns)}, len(c.items))
	if twins == nil {
		steps.correct(sweeps)
	}
	for item, chance := range steps.chances {
		shares[c.items[item].ID] += chance / sweeps[c.blocks.block(item)]
	}
}

// gibbsSteps add up what the steps of a chain say of each item.
type gibbsSteps struct {
	*Cover
	// chances holds, by item, the sum of those with which the steps drew it.
	chances []float64
	// shutOut counts, by block, the steps in its group that could not draw it, since the rest of the set had it.
	shutOut []float64
}

func (c *Cover) newGibbsSteps() *gibbsSteps {
	return &gibbsSteps{Cover: c, chances: make([]float64, len(c.items)), shutOut: make([]float64, len(c.items))}
}

// add takes a chain that has just redrawn an item, and the others of its set.
func (g *gibbsSteps) add(ch *chain, rest []int32, twins Twins) {
	for i, item := range ch.fitting {
		g.chances[item] += g.credit(item, rest, twins) * ch.weights[i] / ch.total
	}
	group := g.items[ch.fitting[0]].Group
	for _, item := range rest {
		if g.items[item].Group == group {
			g.shutOut[g.blocks.block(int(item))]++
		}
	}
}

// correct makes a ratio estimator of the mean over the sweeps, by changing their number for each block.
//
// Much of the mean's noise is in how long the chain happened to keep a block, and so shut it out. With a quota of q, a block
// with the share S is shut out of (q-1)·S steps of a sweep on average, and the sum of its chances has the mean S. So the
// first less q-1 times the second is a control variate. That does not hold for a class that spans groups, which is left as it is.
func (g *gibbsSteps) correct(sweeps []float64) {
	const spansGroups = -1
	chances, groups := make([]float64, len(g.items)), make([]int, len(g.items)) // by block
	for i, item := range slices.Backward(g.items) {
		groups[g.blocks.block(i)] = item.Group
	}
	for i, item := range g.items {
		block := g.blocks.block(i)
		chances[block] += g.chances[i]
		if groups[block] != item.Group {
			groups[block] = spansGroups
		}
	}
	for block, group := range groups {
		if group != spansGroups && chances[block] > 0 {
			quota := float64(g.quotas[group])
			sweeps[block] += ((quota-1)*chances[block] - g.shutOut[block]) / quota
		}
	}
}

func (c *Cover) exactShares(twins Twins, shares []float64) {
	sums, total := make([]float64, len(c.items)), 0.0
	c.eachSet(func(set []int32, weight float64) {
		total += weight
		for _, item := range set {
			sums[item] += c.credit(item, set, twins) * weight
		}
	})
	for item, sum := range sums {
		shares[c.items[item].ID] += sum / total
	}
}
