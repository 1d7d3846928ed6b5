package subset

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/combin"
)

// An Item can be in a set of a Cover.
type Item struct {
	// ID names it to the caller. Items come in ascending order of it.
	ID     int
	Weight float64
	Group  int
	// Class, unless it is NoClass, keeps the other items of that class out of a set that has this one, whatever their groups.
	Class int
	// Features are the required ones that it has.
	Features []int32
}

// A Cover is the sets that take a given number of items from each group, and together have every required
// feature. A nil Cover has no set.
type Cover struct {
	items []Item
	// quotas and members are by group, and size is the sum of the quotas.
	quotas  []int
	members [][]int32
	size    int
	// cumulative adds up the weights of each group's members.
	cumulative [][]float64
	// holders holds, by feature, the items that have it.
	holders [][]int32
	// blocks is nil unless items exclude each other. Entangled is set if some of different groups do.
	blocks    *partition
	entangled bool
	// turns, if set, is the least number for Shares.
	turns int
}

// NewCover takes the number of items that a set has of each group, and the number of features. It returns
// nil if there is plainly no such set.
func NewCover(items []Item, quotas []int, features int) *Cover {
	c := &Cover{quotas: quotas, members: make([][]int32, len(quotas)), holders: make([][]int32, features)}
	c.items = slices.DeleteFunc(items, func(item Item) bool { return item.Weight == 0 || quotas[item.Group] == 0 })
	for i, item := range c.items {
		c.members[item.Group] = append(c.members[item.Group], int32(i))
		for _, feature := range item.Features {
			c.holders[feature] = append(c.holders[feature], int32(i))
		}
	}
	for group, quota := range quotas {
		if len(c.members[group]) < quota {
			return nil
		}
		c.size += quota
		weights := c.weightsOf(group)
		c.cumulative = append(c.cumulative, floats.CumSum(weights, weights))
	}
	if slices.ContainsFunc(c.holders, func(holders []int32) bool { return len(holders) == 0 }) {
		return nil
	}
	c.findClasses()
	return c
}

// LogTotal returns the logarithm of the sum, over all sets, of the product of their weights. Where the sets
// are many it is an estimate, which errs low.
func (c *Cover) LogTotal() float64 {
	switch {
	case c == nil:
		return math.Inf(-1)
	case len(c.holders) == 0 && !c.entangled:
		return c.logTotalOfAll()
	case c.few() || c.fewByClass():
		total := 0.0
		c.eachSet(func(_ []int32, weight float64) { total += weight })
		return math.Log(total) + c.logUnit()
	}
	return c.estimateLogTotal()
}

// logTotalOfAll ignores the features, and takes each group by itself.
func (c *Cover) logTotalOfAll() (total float64) {
	for group, quota := range c.quotas {
		if quota == 0 {
			continue
		}
		total += c.lawOf(c.members[group], func(i int32) float64 { return c.items[i].Weight }, quota).LogTotal
	}
	return total
}

func (c *Cover) weightsOf(group int) []float64 {
	weights := make([]float64, len(c.members[group]))
	for place, i := range c.members[group] {
		weights[place] = c.items[i].Weight
	}
	return weights
}

// mostItems bounds those in a set that is visited, whose product of weights must not underflow.
const mostItems = 8

// few reports whether visiting every set takes less than sampling would.
func (c *Cover) few() bool {
	const mostSets = 300
	return c.size <= mostItems && combin.GeneralizedBinomial(float64(len(c.items)), float64(c.size)) <= mostSets
}

// fewByClass is like few, for the total of a set that takes one item of every class.
func (c *Cover) fewByClass() bool {
	const mostChoices = 4000 // of any size, which is all that eachSet can meet
	return c.blocks != nil && len(c.blocks.members) == c.size && c.size <= mostItems && c.blocks.choices() <= mostChoices
}

// logUnit returns the logarithm of the unit in which eachSet gives weights.
func (c *Cover) logUnit() float64 { return float64(c.size) * math.Log(c.heaviest()) }

func (c *Cover) heaviest() (weight float64) {
	for _, item := range c.items {
		weight = max(weight, item.Weight)
	}
	return weight
}

// eachSet visits them all.
func (c *Cover) eachSet(visit func(set []int32, weight float64)) {
	state, unit := c.newState(), c.heaviest()
	left := slices.Clone(c.quotas)
	var set []int32
	var extend func(from int32, weight float64)
	extend = func(from int32, weight float64) {
		if len(set) == c.size {
			if !slices.Contains(state.times, 0) {
				visit(set, weight)
			}
			return
		}
		for i := from; int(i) < len(c.items); i++ {
			item := &c.items[i]
			if left[item.Group] == 0 || !state.admits(i) {
				continue
			}
			left[item.Group]--
			state.add(i)
			set = append(set, i)
			extend(i+1, weight*item.Weight/unit)
			set = set[:len(set)-1]
			state.remove(i)
			left[item.Group]++
		}
	}
	extend(0, 1)
}

// ids returns those of some items, in ascending order.
func (c *Cover) ids(set []int32) []int {
	ids := make([]int, len(set))
	for i, item := range set {
		ids[i] = c.items[item].ID
	}
	slices.Sort(ids)
	return ids
}

// A state is a set that is being changed.
type state struct {
	*Cover
	taken []bool // by block
	// times counts, by feature, the items of the set that have it.
	times []int
}

func (c *Cover) newState() state {
	return state{Cover: c, taken: make([]bool, len(c.items)), times: make([]int, len(c.holders))}
}

// admits reports whether the set has neither an item nor another of its class.
func (s *state) admits(item int32) bool { return !s.taken[s.blocks.block(int(item))] }

func (s *state) add(item int32) {
	s.taken[s.blocks.block(int(item))] = true
	for _, feature := range s.items[item].Features {
		s.times[feature]++
	}
}

func (s *state) remove(item int32) {
	s.taken[s.blocks.block(int(item))] = false
	for _, feature := range s.items[item].Features {
		s.times[feature]--
	}
}
