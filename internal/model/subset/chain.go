package subset

import (
	"math/rand/v2"
	"slices"
	"sort"

	"github.com/veilhop/veilhop/internal/model/schedule"
)

// A chain is a reversible Markov chain over the sets of a Cover, whose stationary law is theirs. It has two
// moves. One redraws an item. The other redraws two at once, which they need in order to trade features.
type chain struct {
	state
	rng *rand.Rand
	set []int32
	// fitting and weights hold the result of findFitting, and total the sum of the weights.
	fitting []int32
	weights []float64
	total   float64
	missing []int32
}

// chainAt starts at a set of the Cover.
func (c *Cover) chainAt(ids []int, rng *rand.Rand) *chain {
	ch := &chain{state: c.newState(), rng: rng}
	for _, id := range ids {
		i, _ := slices.BinarySearchFunc(c.items, id, func(item Item, id int) int { return item.ID - id })
		ch.set = append(ch.set, int32(i))
		ch.add(int32(i))
	}
	return ch
}

// lost returns the features of some items that the set no longer has, until the next call.
func (ch *chain) lost(items ...int32) []int32 {
	ch.missing = ch.missing[:0]
	for _, item := range items {
		for _, feature := range ch.items[item].Features {
			if ch.times[feature] == 0 && !slices.Contains(ch.missing, feature) {
				ch.missing = append(ch.missing, feature)
			}
		}
	}
	return ch.missing
}

// findFitting finds the items that the set admits, that have all of some features, and are of one of two groups.
func (ch *chain) findFitting(features []int32, group, other int) {
	ch.fitting, ch.weights, ch.total = ch.fitting[:0], ch.weights[:0], 0
	candidates := ch.members[group]
	if len(features) > 0 {
		candidates = ch.holders[features[0]]
	}
	for _, i := range candidates {
		item := &ch.items[i]
		if ch.admits(i) && (item.Group == group || item.Group == other) && hasAll(item.Features, features) {
			ch.fitting = append(ch.fitting, i)
			ch.weights = append(ch.weights, item.Weight)
			ch.total += item.Weight
		}
	}
}

func hasAll(features, wanted []int32) bool {
	for _, feature := range wanted {
		if !slices.Contains(features, feature) {
			return false
		}
	}
	return true
}

func (ch *chain) drawFitting() int32 { return ch.fitting[schedule.Draw(ch.weights, ch.rng)] }

// redrawOne is a Gibbs step. It leaves behind the items that fitted.
func (ch *chain) redrawOne(place int) {
	old := ch.set[place]
	ch.remove(old)
	group := ch.items[old].Group
	ch.findFitting(ch.lost(old), group, group)
	ch.set[place] = ch.drawFitting()
	ch.add(ch.set[place])
}

// replaceOne is a Metropolis-Hastings step for an item that the set can do without. It proposes any of its group by
// weight, which spares going through them all. It reports false if the item is needed.
func (ch *chain) replaceOne(place int) bool {
	old := ch.set[place]
	if slices.ContainsFunc(ch.items[old].Features, func(feature int32) bool { return ch.times[feature] == 1 }) {
		return false
	}
	group := ch.items[old].Group
	cumulative := ch.cumulative[group]
	proposed := ch.members[group][sort.SearchFloat64s(cumulative, ch.rng.Float64()*cumulative[len(cumulative)-1])]
	if ch.admits(proposed) || ch.blocks.block(int(proposed)) == ch.blocks.block(int(old)) {
		ch.remove(old)
		ch.add(proposed)
		ch.set[place] = proposed
	}
	return true
}

// redrawTwo is a Metropolis-Hastings step. It takes a feature that the rest of the set lacks, proposes a
// holder of it, and then an item that has all that is still missing.
func (ch *chain) redrawTwo(first, second int) {
	old := [2]int32{ch.set[first], ch.set[second]}
	ch.remove(old[0])
	ch.remove(old[1])
	next := old
	if lost := ch.lost(old[0], old[1]); len(lost) > 0 {
		anchor := lost[ch.rng.IntN(len(lost))]
		proposed, found := ch.propose(anchor, old)
		if found && ch.rng.Float64()*ch.proposalOdds(anchor, proposed, old) < ch.proposalOdds(anchor, old, old) {
			next = proposed
		}
	} else if ch.entangled && ch.items[old[0]].Group != ch.items[old[1]].Group {
		next = ch.tradeClasses(old)
	}
	ch.set[first], ch.set[second] = next[0], next[1]
	ch.add(next[0])
	ch.add(next[1])
}

// tradeClasses is the step for two items of different groups that the set can do without, where each may keep
// the other's replacement out. It proposes any item of the first group, and then one of the second.
func (ch *chain) tradeClasses(old [2]int32) [2]int32 {
	ch.findPartners(old[0], old)
	oldPartners := ch.total
	group := ch.items[old[0]].Group
	ch.findFitting(nil, group, group)
	first := ch.drawFitting()
	ch.findPartners(first, old)
	if ch.rng.Float64()*oldPartners >= ch.total {
		return old
	}
	return [2]int32{first, ch.drawFitting()}
}

func (ch *chain) propose(anchor int32, old [2]int32) (pair [2]int32, found bool) {
	ch.findFitting([]int32{anchor}, ch.items[old[0]].Group, ch.items[old[1]].Group)
	pair[0] = ch.drawFitting()
	ch.findPartners(pair[0], old)
	if len(ch.fitting) == 0 {
		return pair, false
	}
	pair[1] = ch.drawFitting()
	return pair, true
}

// findPartners finds the items that could stand in for the old two, together with a given one.
func (ch *chain) findPartners(item int32, old [2]int32) {
	group := ch.items[old[0]].Group
	if group == ch.items[item].Group {
		group = ch.items[old[1]].Group
	}
	ch.add(item)
	ch.findFitting(ch.lost(old[0], old[1]), group, group)
	ch.remove(item)
}

// proposalOdds returns the chance that propose gives a pair, over the pair's weight, up to a factor
// that all pairs share.
func (ch *chain) proposalOdds(anchor int32, pair, old [2]int32) (odds float64) {
	for _, item := range pair {
		if slices.Contains(ch.items[item].Features, anchor) {
			ch.findPartners(item, old)
			odds += 1 / ch.total
		}
	}
	return odds
}

// step takes one move at random. A move of two costs about as much as four of one, so it comes one time in four.
func (ch *chain) step() {
	place := ch.rng.IntN(ch.size)
	if ch.size > 1 && ch.rng.IntN(4) == 0 {
		ch.redrawTwo(place, ch.otherPlace(place))
	} else if !ch.replaceOne(place) {
		ch.redrawOne(place)
	}
}

func (ch *chain) otherPlace(place int) int { return (place + 1 + ch.rng.IntN(ch.size-1)) % ch.size }

// run returns where the chain is after each item has had some turns.
func (ch *chain) run() []int {
	const turns, fewestSteps = 3, 24
	for range max(turns*ch.size, fewestSteps) {
		ch.step()
	}
	return ch.ids(ch.set)
}

// Alike returns other sets that are exchangeable with one that was drawn, however slowly the chain mixes.
// It runs from there to a hub, and from the hub to each (Besag and Clifford, 1989).
func (c *Cover) Alike(ids []int, count int, rng *rand.Rand) (others [][]int) {
	hub := c.chainAt(ids, rng).run()
	for range count {
		others = append(others, c.chainAt(hub, rng).run())
	}
	return others
}
