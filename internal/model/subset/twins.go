package subset

// Twins pair up items: each has the ID of its twin, or NoTwin. They may be nil. Where items have
// classes, twins pair up those, and each item has the ID of the first item of the other class.
type Twins []int

// NoTwin is the twin of an item without one.
const NoTwin = -1

// Of returns an item's twin.
func (t Twins) Of(id int) int {
	if t == nil {
		return NoTwin
	}
	return t[id]
}

// Are reports whether two items are twins.
func (t Twins) Are(id, other int) bool {
	if t.Of(other) == NoTwin {
		return false
	}
	firstOfItsClass := t[t[other]]
	return t[id] == firstOfItsClass
}

// SplitShares is like the Shares of NewExclusive, but a set that has two twins counts half for each. Their shares then
// add up to the probability that a set has either.
func SplitShares(weights []float64, classes []int, k int, twins Twins) []float64 {
	if blocks := newPartition(weights, classes); blocks != nil {
		return blocks.spread(SplitShares(blocks.totals, nil, k, blocks.twinsOfBlocks(twins)))
	}
	var order []int // in which twins are neighbours
	for id := range weights {
		switch twin := twins.Of(id); {
		case twin == NoTwin:
			order = append(order, id)
		case twin > id:
			order = append(order, id, twin)
		}
	}
	ordered := make([]float64, len(order))
	for place, id := range order {
		ordered[place] = weights[id]
	}
	law, shares := New(ordered, k), make([]float64, len(order))
	for place, share := range law.Shares() {
		shares[order[place]] = share
	}
	for place, both := range law.withNext() {
		if twins.Of(order[place]) == order[place+1] {
			shares[order[place]] -= both / 2
			shares[order[place+1]] -= both / 2
		}
	}
	return shares
}

func (p *partition) twinsOfBlocks(twins Twins) (ofBlocks Twins) {
	for _, members := range p.members {
		twin := twins.Of(members[0])
		if twin != NoTwin {
			twin = p.blockOf[twin]
		}
		ofBlocks = append(ofBlocks, twin)
	}
	return ofBlocks
}

// withNext returns, for each item but the last, the probability that a set has both it and the next.
func (l *Law) withNext() []float64 {
	if l.k < 2 || l.chances == nil {
		return nil
	}
	both := make([]float64, len(l.chances)-1)
	before := make([]float64, l.k-1) // the chances of taking so many of the earlier items
	before[0] = 1
	for i := range both {
		for taken, p := range before {
			both[i] += l.chances[i] * l.chances[i+1] * p * l.countsFrom(i + 2)[l.k-2-taken] / l.counts[l.k]
		}
		addItem(before, l.chances[i])
	}
	return both
}

// credit returns for how much an item counts in a set: half if that has its twin.
func (c *Cover) credit(item int32, set []int32, twins Twins) float64 {
	id := c.items[item].ID
	if twins.Of(id) == NoTwin {
		return 1
	}
	for _, other := range set {
		if twins.Are(id, c.items[other].ID) {
			return 0.5
		}
	}
	return 1
}
