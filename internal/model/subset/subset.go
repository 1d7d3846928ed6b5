// Package subset draws and weighs sets of k distinct items, where a set is as likely as the product of
// its items' weights. Survey statistics calls that conditional Poisson sampling (Chen, Dempster and
// Liu, 1994).
//
// A Law has no further condition, and all about it is exact. A Cover keeps only the sets that
// together have some required features. Those are hard to count, so it samples. In both, items
// can be of a class, and a set then has at most one item of each class.
package subset

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// A Law is that of k distinct items. It is the same as taking each item by itself, with odds in
// proportion to its weight, given that k were taken.
type Law struct {
	k int
	// blocks is nil unless items exclude each other. The fields below then take each block for an item.
	blocks  *partition
	weights []float64
	// chances are those of taking each item by itself. They add up to about k.
	chances []float64
	// counts[i*(k+1)+j] is the chance of then taking j of the items from i on.
	counts []float64
	// LogTotal is the logarithm of the sum, over all sets, of the product of their weights. It is
	// -Inf if there is no set.
	LogTotal float64
}

// New takes weights that are not negative, and a k of at least 1.
func New(weights []float64, k int) *Law {
	law := &Law{k: k, weights: weights, LogTotal: math.Inf(-1)}
	if floats.Count(func(w float64) bool { return w > 0 }, weights) < k {
		return law
	}
	n, scale := len(weights), oddsScale(weights, float64(k))
	law.chances = make([]float64, n)
	law.counts = make([]float64, (n+1)*(k+1))
	law.countsFrom(n)[0] = 1
	law.LogTotal = -float64(k) * math.Log(scale)
	for i, weight := range slices.Backward(weights) {
		odds := scale * weight
		law.chances[i] = odds / (1 + odds)
		law.LogTotal += math.Log1p(odds)
		copy(law.countsFrom(i), law.countsFrom(i+1))
		addItem(law.countsFrom(i), law.chances[i])
	}
	law.LogTotal += math.Log(law.countsFrom(0)[k])
	return law
}

// NewExclusive is like New, but takes the class of each item too, or nil if none has any.
func NewExclusive(weights []float64, classes []int, k int) *Law {
	blocks := newPartition(weights, classes)
	if blocks == nil {
		return New(weights, k)
	}
	law := New(blocks.totals, k)
	law.blocks = blocks
	return law
}

// oddsScale returns the factor that turns weights into odds at which about k items are taken. Any factor
// gives the same law, and this one keeps the chance of taking just k far from underflow. It is found by
// Newton's method on the factor's logarithm.
func oddsScale(weights []float64, k float64) float64 {
	const mostSteps, longestStep, closeEnough = 60, 5, 0.1
	scale := k / floats.Sum(weights)
	for range mostSteps {
		var taken, slope float64
		for _, weight := range weights {
			odds := scale * weight
			taken += odds / (1 + odds)
			slope += odds / ((1 + odds) * (1 + odds))
		}
		if math.Abs(taken-k) < closeEnough {
			break
		}
		scale *= math.Exp(max(-longestStep, min((k-taken)/slope, longestStep)))
	}
	return scale
}

// addItem updates the chances of taking 0, 1, 2 and so on, for one more item with the given chance.
func addItem(counts []float64, chance float64) {
	for j := len(counts) - 1; j > 0; j-- {
		counts[j] += chance * (counts[j-1] - counts[j])
	}
	counts[0] *= 1 - chance
}

func (l *Law) countsFrom(item int) []float64 { return l.counts[item*(l.k+1):][:l.k+1] }

// Draw returns a set, in ascending order. Stored seeds depend on how it uses rng.
func (l *Law) Draw(rng *rand.Rand) []int { return l.blocks.drawItems(l.drawBlocks(rng), rng) }

// DrawWith returns a set, given that it has an item.
func (l *Law) DrawWith(item int, rng *rand.Rand) []int {
	if l.k == 1 {
		return []int{item}
	}
	own := l.blocks.block(item)
	others := New(slices.Delete(slices.Clone(l.weights), own, own+1), l.k-1).drawBlocks(rng)
	for place, block := range others {
		if block >= own {
			others[place]++
		}
	}
	items := append(l.blocks.drawItems(others, rng), item)
	slices.Sort(items)
	return items
}

func (l *Law) drawBlocks(rng *rand.Rand) (blocks []int) {
	for i := 0; len(blocks) < l.k; i++ {
		missing := l.k - len(blocks)
		forced := len(l.weights)-i == missing
		if forced || rng.Float64()*l.countsFrom(i)[missing] < l.chances[i]*l.countsFrom(i + 1)[missing-1] {
			blocks = append(blocks, i)
		}
	}
	return blocks
}

func (l *Law) weight(item int) float64 {
	if l.blocks != nil {
		return l.blocks.weights[item]
	}
	return l.weights[item]
}

// LogProbability returns that of a set, in nats. No two of its items may be of one class.
func (l *Law) LogProbability(items []int) float64 {
	sum := -l.LogTotal
	for _, i := range items {
		sum += math.Log(l.weight(i))
	}
	return sum
}

// Shares returns, for each item, the probability that a set has it.
func (l *Law) Shares() []float64 {
	shares := make([]float64, len(l.weights))
	before := make([]float64, l.k) // the chances of taking so many of the earlier items
	before[0] = 1
	for i, chance := range l.chances {
		for taken, p := range before {
			shares[i] += chance * p * l.countsFrom(i + 1)[l.k-1-taken] / l.counts[l.k]
		}
		addItem(before, chance)
	}
	return l.blocks.spread(shares)
}

// Entropy returns that of the set, in bits.
func (l *Law) Entropy() float64 {
	nats := l.LogTotal
	for i, share := range l.Shares() {
		if share > 0 {
			nats -= share * math.Log(l.weight(i))
		}
	}
	return nats / math.Ln2
}
