package plan

import (
	"cmp"
	"math"
	"math/bits"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/model/topology"
)

// generate adds columns whose mass would grow. It returns a bound on the growth of any column,
// which is +Inf unless every class could be searched in full.
func (c *coverer) generate() (most float64) {
	const mostClasses, mostStarts, fewestStarts = 200, 400, 2
	// No column of a class gains more than its members would, each by itself.
	type lead struct {
		class int32
		bound float64
	}
	var leads []lead
	for class := range int32(len(c.first) - 1) {
		bound := 0.0
		for _, m := range c.class(class) {
			bound += c.urge(m) * c.own[m.session]
		}
		if bound > 1 {
			leads = append(leads, lead{class, bound})
		}
	}
	slices.SortStableFunc(leads, func(a, b lead) int { return cmp.Compare(b.bound, a.bound) })
	used, visits := map[int32][]*column{}, 0
	for _, col := range c.columns {
		used[col.class] = append(used[col.class], col)
	}
	most = 1
	for rank, l := range leads {
		// Beyond the first, each class has its turn now and then.
		if len(c.members) > 1e5 && used[l.class] == nil && c.rng.IntN(rank+1) >= mostClasses/8 {
			most = math.Inf(1)
			continue
		}
		g := c.gathererOf(l.class)
		if len(g.optional) <= mostExhausted {
			for range 1 + len(g.members)/32 {
				on, growth := g.exhaust()
				if most = max(most, growth); !c.admit(g, on, growth) {
					break
				}
			}
			continue
		}
		most = math.Inf(1)
		starts := min(fewestStarts+len(used[l.class])+len(g.members)/200, mostStarts)
		for start := 0; start < starts && visits < maxVisits; start++ {
			from := topology.SetOf(c.needs[g.neediest()]...)
			if known := used[l.class]; start%2 == 0 && len(known) > 0 {
				from = known[c.rng.IntN(len(known))].on
			}
			on, growth := g.search(from)
			c.admit(g, on, growth)
		}
		visits, g.visits = visits+g.visits, 0
	}
	return most
}

// urge is what a member adds to a column's growth, before the cost.
func (c *coverer) urge(m member) float64 {
	return c.t.prior[m.session] * float64(m.gain) / c.served[m.session]
}

// admit gives a column its mass at once, so that the next search looks elsewhere.
func (c *coverer) admit(g *gatherer, on topology.Set, growth float64) bool {
	if !(growth > 1+1e-4) {
		return false
	}
	i := slices.IndexFunc(c.columns, func(col *column) bool { return col.class == g.class && col.on == on })
	if i < 0 {
		i, c.columns = len(c.columns), append(c.columns, c.newColumn(g.class, on))
	}
	for range 4 {
		c.step(c.columns[i])
	}
	return true
}

// mostExhausted is the most nodes whose subsets are all tried.
const mostExhausted = 12

// A gatherer looks, within a class, for the transmitters that serve the most urge for their cost.
type gatherer struct {
	*coverer
	class   int32
	members []member
	// All members need the common nodes, and some the optional ones. Users holds, by node, which.
	common   topology.Set
	optional []topology.ID
	users    [][]int32
	// words holds each member's nodes as the first so many words of a set.
	words []uint64
	width int
	// The state of a search. For each member, lacks counts its nodes that are off.
	on    topology.Set
	lacks []int32
	// Sum is the urge that is served, and spent the cost. By node, changes holds what a flip would add to sum, or take from it.
	sum, spent float64
	changes    []float64
	visits     int
}

func (c *coverer) gathererOf(class int32) *gatherer {
	const keptFrom = 500 // members
	if g := c.gatherers[class]; g != nil {
		return g
	}
	g := &gatherer{coverer: c, class: class, members: c.class(class), users: make([][]int32, len(c.cost)), changes: make([]float64, len(c.cost)), width: (len(c.cost) + 63) / 64}
	for i, m := range g.members {
		for _, id := range c.needs[m.session] {
			g.users[id] = append(g.users[id], int32(i))
		}
		set := topology.SetOf(c.needs[m.session]...)
		g.words = append(g.words, set[:g.width]...)
	}
	for id, users := range g.users {
		if len(users) == len(g.members) {
			g.common.Add(topology.ID(id))
		} else if len(users) > 0 {
			g.optional = append(g.optional, topology.ID(id))
		}
	}
	if g.lacks = make([]int32, len(g.members)); len(g.members) >= keptFrom {
		c.gatherers[class] = g
	}
	return g
}

// exhaust adds up, for every subset of the optional nodes, the members that it serves.
func (g *gatherer) exhaust() (on topology.Set, growth float64) {
	sums, factors := make([]float64, 1<<len(g.optional)), []float64{math.Exp(-g.slope * g.costOf(g.common.Members()))}
	clear(g.lacks) // which here holds the bits
	for bit, id := range g.optional {
		for _, i := range g.users[id] {
			g.lacks[i] |= 1 << bit
		}
		factors = append(factors, factors...)
		floats.Scale(math.Exp(-g.slope*g.cost[id]), factors[1<<bit:])
	}
	for i, m := range g.members {
		sums[g.lacks[i]] += g.urge(m)
	}
	for bit := 1; bit < len(sums); bit *= 2 {
		for start := 0; start < len(sums); start += 2 * bit {
			floats.Add(sums[start+bit:][:bit], sums[start:][:bit])
		}
	}
	floats.Mul(sums, factors)
	best := floats.MaxIdx(sums)
	on = g.common
	for bit, id := range g.optional {
		if best&(1<<bit) != 0 {
			on.Add(id)
		}
	}
	return on, sums[best]
}

// neediest returns the worst served of a few sessions.
func (g *gatherer) neediest() int32 {
	best := g.members[g.rng.IntN(len(g.members))]
	for range 3 {
		if m := g.members[g.rng.IntN(len(g.members))]; g.urge(m)*g.own[m.session] > g.urge(best)*g.own[best.session] {
			best = m
		}
	}
	return best.session
}

func (g *gatherer) begin(from topology.Set) {
	g.on, g.sum, g.spent = from, 0, g.costOf(from.Members())
	clear(g.changes)
	for i := range g.lacks {
		lacks := 0
		for w, word := range g.words[i*g.width:][:g.width] {
			lacks += bits.OnesCount64(word &^ g.on[w])
		}
		if g.lacks[i] = int32(lacks); lacks <= 1 {
			g.count(int32(i), 1)
		}
	}
	g.visits += len(g.lacks)
}

// count adds a member that lacks at most one node to the sums, or with a sign of -1 takes it out.
func (g *gatherer) count(i int32, sign float64) {
	urge, whole := sign*g.urge(g.members[i]), g.lacks[i] == 0
	if whole {
		g.sum += urge
	}
	for w, word := range g.words[int(i)*g.width:][:g.width] {
		if !whole {
			word &^= g.on[w]
		}
		for ; word != 0; word &= word - 1 {
			g.changes[64*w+bits.TrailingZeros64(word)] += urge
		}
	}
}

// flip turns a node on with a direction of 1, and off with -1.
func (g *gatherer) flip(id topology.ID, direction int32) {
	each := func(change int32, sign float64) {
		for _, i := range g.users[id] {
			if g.lacks[i] += change; g.lacks[i] <= 1 {
				g.count(i, sign)
			}
		}
	}
	each(0, -1)
	g.on[id/64], g.spent = g.on[id/64]^1<<(id%64), g.spent+float64(direction)*g.cost[id]
	each(-direction, 1)
	g.visits += len(g.users[id])
}

// search grows and shrinks a set by turns, each time well past its best, and returns the best of all.
func (g *gatherer) search(from topology.Set) (best topology.Set, growth float64) {
	g.begin(from)
	best, highest := from, math.Log(g.sum)-g.slope*g.spent
	for improved := true; improved; {
		improved = false
		patience := 3 + len(best.Members())/8
		for _, direction := range [...]int32{1, -1, -1, 1} {
			for left := patience; left > 0; left-- {
				next, found := g.next(direction)
				if !found {
					break
				}
				if g.flip(next, direction); math.Log(g.sum)-g.slope*g.spent > highest+1e-9 {
					best, highest, improved, left = g.on, math.Log(g.sum)-g.slope*g.spent, true, patience+1
				}
			}
		}
	}
	return best, math.Exp(highest)
}

// next returns the node that adds most for its cost, or that takes least.
func (g *gatherer) next(direction int32) (best topology.ID, found bool) {
	highest := math.Inf(-1)
	for _, id := range g.optional {
		off := g.on[id/64]&(1<<(id%64)) == 0
		if score := float64(direction) * g.changes[id] / g.cost[id]; off == (direction > 0) && score > highest && (off || g.changes[id] < 0.999*g.sum) {
			best, highest, found = id, score, true
		}
	}
	return best, found
}
