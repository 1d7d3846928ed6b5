package subset

import (
	"math/rand/v2"
	"slices"

	"github.com/veilhop/veilhop/internal/model/schedule"
)

// NoClass is the class of an item that excludes no other.
const NoClass = 0

// A partition sorts items into blocks, of which a set has at most one item each. A block is a class, or an item
// without one. A set is then a set of blocks, each as heavy as its items together, and an item of each.
// A nil partition has a block for each item.
type partition struct {
	// weights and blockOf are by item, and members and totals by block.
	weights, totals []float64
	blockOf         []int
	members         [][]int
}

// newPartition numbers the blocks in the order of their first items. It returns nil if no two items share a class.
func newPartition(weights []float64, classes []int) *partition {
	p, byClass := &partition{weights: weights}, map[int]int{}
	for item, class := range classes {
		block, known := byClass[class]
		if !known || class == NoClass {
			block = len(p.members)
			byClass[class] = block
			p.members = append(p.members, nil)
			p.totals = append(p.totals, 0)
		}
		p.blockOf = append(p.blockOf, block)
		p.members[block] = append(p.members[block], item)
		p.totals[block] += weights[item]
	}
	if len(p.members) == len(classes) {
		return nil
	}
	return p
}

func (p *partition) block(item int) int {
	if p == nil {
		return item
	}
	return p.blockOf[item]
}

// choices returns the number of sets, of any size.
func (p *partition) choices() float64 {
	count := 1.0
	for _, members := range p.members {
		count *= float64(1 + len(members))
	}
	return count
}

// drawItems replaces each block by one of its items, and sorts them.
func (p *partition) drawItems(blocks []int, rng *rand.Rand) []int {
	if p == nil {
		return blocks
	}
	var weights []float64
	for place, block := range blocks {
		weights = weights[:0]
		for _, item := range p.members[block] {
			weights = append(weights, p.weights[item])
		}
		blocks[place] = p.members[block][schedule.Draw(weights, rng)]
	}
	slices.Sort(blocks)
	return blocks
}

// spread divides each block's share among its items.
func (p *partition) spread(byBlock []float64) (byItem []float64) {
	if p == nil {
		return byBlock
	}
	byItem = make([]float64, len(p.weights))
	for item, block := range p.blockOf {
		if p.weights[item] > 0 {
			byItem[item] = byBlock[block] * p.weights[item] / p.totals[block]
		}
	}
	return byItem
}

// findClasses notes which items of a Cover exclude each other.
func (c *Cover) findClasses() {
	if !slices.ContainsFunc(c.items, func(item Item) bool { return item.Class != NoClass }) {
		return
	}
	weights, classes := make([]float64, len(c.items)), make([]int, len(c.items))
	for i, item := range c.items {
		weights[i], classes[i] = item.Weight, item.Class
	}
	c.blocks = newPartition(weights, classes)
	if c.blocks == nil {
		return
	}
	for i, item := range c.items {
		first := c.blocks.members[c.blocks.blockOf[i]][0]
		c.entangled = c.entangled || c.items[first].Group != item.Group
	}
}

// lawOf returns the law of k of some items, which it names by their places among those.
func (c *Cover) lawOf(items []int32, weight func(item int32) float64, k int) *Law {
	weights := make([]float64, len(items))
	var classes []int
	for place, i := range items {
		weights[place] = weight(i)
		if c.blocks != nil {
			classes = append(classes, c.items[i].Class)
		}
	}
	return NewExclusive(weights, classes, k)
}
