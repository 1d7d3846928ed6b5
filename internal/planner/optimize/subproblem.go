package optimize

import (
	"cmp"
	"math"
	"math/bits"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/model/topology"
)

// addColumns is the pricing step of column generation. Given the master's dual weights, it looks in each class for
// sets of transmitters whose growth is above 1, which is to say that their reduced cost is negative.
// It returns a bound on the growth of any column, which is +Inf unless every class could be searched in full.
func (c *columnGeneration) addColumns() (bound float64) {
	// With so many members, a round visits the classes in use, the most promising others, and some more at random (partial pricing).
	const manyMembers, alwaysVisited = 100_000, 25
	used := map[int32][]*column{}
	for _, col := range c.columns {
		used[col.class] = append(used[col.class], col)
	}
	bound = 1
	visits := 0
	for rank, class := range c.promisingClasses() {
		if len(c.members) > manyMembers && used[class] == nil && c.rng.IntN(rank+1) >= alwaysVisited {
			bound = math.Inf(1)
			continue
		}
		s := c.subproblemOf(class)
		if len(s.optional) <= mostExhaustive {
			bound = max(bound, s.addByExhaustion())
		} else {
			bound = math.Inf(1)
			visits += s.addByLocalSearch(used[class], maxVisits-visits)
		}
	}
	return bound
}

// promisingClasses returns those that may have a column with a growth above 1, the likeliest first. No
// column grows more than its members would, each with only the nodes that it needs.
func (c *columnGeneration) promisingClasses() (classes []int32) {
	bounds := make([]float64, c.tabulated)
	for class := range int32(c.tabulated) {
		for _, m := range c.class(class) {
			bounds[class] += c.dual(m) * c.ownFactors[m.session]
		}
		if bounds[class] > 1 {
			classes = append(classes, class)
		}
	}
	slices.SortStableFunc(classes, func(a, b int32) int { return cmp.Compare(bounds[b], bounds[a]) })
	return classes
}

// dual returns a member's dual weight: what it adds to a column's growth, before the factor of the column's cost.
func (c *columnGeneration) dual(m member) float64 {
	return c.prior[m.session] * float64(m.gain) / c.normalizers[m.session]
}

// admit gives a column its mass at once, so that the next search looks elsewhere. It reports whether the column was worth that.
func (c *columnGeneration) admit(key columnKey, growth float64) bool {
	const steps = 4 // from no mass, Newton's method comes close in so many
	if !(growth > 1+converged) {
		return false
	}
	var col *column
	i := slices.IndexFunc(c.columns, func(col *column) bool { return col.class == key.class && col.transmitters == key.transmitters })
	if i >= 0 {
		col = c.columns[i]
	} else {
		col = c.addColumn(key)
	}
	for range steps {
		c.newtonStep(col)
	}
	return true
}

// mostExhaustive is the most nodes whose subsets are all tried.
const mostExhaustive = 12

// A subproblem is the search of one class. A set of transmitters serves the members that need no other node, and its
// growth is the sum of their dual weights, times the factor of its cost.
type subproblem struct {
	*columnGeneration
	class   int32
	members []member
	// All members need the common nodes, and some the optional ones. Users holds, by node, which.
	common   topology.Set
	optional []topology.ID
	users    [][]int32
	// words holds each member's nodes, as the first width words of a set.
	words []uint64
	width int
	// rivalry is nil unless sessions have rivals.
	*rivalry

	// The state of a local search: the transmitters, their cost, and the dual weight that they serve.
	on           topology.Set
	cost, served float64
	// lacks counts, by member, its nodes that are off. Stakes holds, by node, the weight that flipping it would gain or lose.
	lacks  []int32
	stakes []float64
	visits int
}

func (c *columnGeneration) subproblemOf(class int32) *subproblem {
	const keptFrom = 500 // members; the small ones are too many to keep, and quick to set up
	if c.subproblems[class] != nil {
		return c.subproblems[class]
	}
	members, nodes := c.class(class), len(c.costs)
	s := &subproblem{
		columnGeneration: c,
		class:            class,
		members:          members,
		users:            make([][]int32, nodes),
		width:            (nodes + 63) / 64,
		lacks:            make([]int32, len(members)),
		stakes:           make([]float64, nodes),
	}
	for i, m := range members {
		for _, id := range c.needs[m.session] {
			s.users[id] = append(s.users[id], int32(i))
		}
		needs := topology.SetOf(c.needs[m.session]...)
		s.words = append(s.words, needs[:s.width]...)
	}
	for id, users := range s.users {
		if len(users) == len(members) {
			s.common.Add(topology.ID(id))
		} else if len(users) > 0 {
			s.optional = append(s.optional, topology.ID(id))
		}
	}
	if c.secret.hasRivals() {
		s.findRivals()
	}
	if len(members) >= keptFrom {
		c.subproblems[class] = s
	}
	return s
}

// addByExhaustion adds the best columns, more of them to a larger class. It returns the highest growth.
func (s *subproblem) addByExhaustion() (highest float64) {
	const membersPerColumn = 32
	for range 1 + len(s.members)/membersPerColumn {
		transmitters, growth := s.exhaust()
		highest = max(highest, growth)
		if !s.admit(columnKey{s.class, transmitters}, growth) {
			break
		}
	}
	return highest
}

// exhaust returns the best set.
func (s *subproblem) exhaust() (best topology.Set, growth float64) {
	subsets := 1 << len(s.optional)
	masks := make([]int32, len(s.members)) // the optional nodes that each needs
	factors := make([]float64, subsets)
	factors[0] = math.Exp(-s.costSlope * s.costOf(s.common.Members()))
	for bit, id := range s.optional {
		for _, i := range s.users[id] {
			masks[i] |= 1 << bit
		}
		without := factors[:1<<bit]
		floats.ScaleTo(factors[1<<bit:][:len(without)], math.Exp(-s.costSlope*s.costs[id]), without)
	}
	growths := make([]float64, subsets)
	if s.rivalry != nil {
		s.addHighestDuals(masks, growths)
	} else {
		s.addDuals(masks, growths)
	}
	floats.Mul(growths, factors)
	mask := floats.MaxIdx(growths)
	best = s.common
	for bit, id := range s.optional {
		if mask&(1<<bit) != 0 {
			best.Add(id)
		}
	}
	return best, growths[mask]
}

// addDuals gives each subset of the optional nodes the dual weight that it serves, by one zeta transform, which sums over subsets.
func (s *subproblem) addDuals(masks []int32, growths []float64) {
	for i, m := range s.members {
		growths[masks[i]] += s.dual(m)
	}
	for half := 1; half < len(growths); half *= 2 {
		for start := 0; start < len(growths); start += 2 * half {
			floats.Add(growths[start+half:][:half], growths[start:][:half])
		}
	}
}

// addByLocalSearch starts by turns at a column in use, and at a session that is poorly served. It
// returns the visits that it took, and does not begin if there are none left.
func (s *subproblem) addByLocalSearch(used []*column, visitsLeft int) (visits int) {
	const fewestStarts, mostStarts, membersPerStart = 2, 400, 200
	if visitsLeft <= 0 {
		return 0
	}
	s.visits = 0
	for start := range min(fewestStarts+len(used)+len(s.members)/membersPerStart, mostStarts) {
		from := topology.SetOf(s.needs[s.poorlyServed()]...)
		if start%2 == 0 && len(used) > 0 {
			from = used[s.rng.IntN(len(used))].transmitters
		}
		transmitters, growth := s.search(from)
		s.admit(columnKey{s.class, transmitters}, growth)
	}
	return s.visits
}

// poorlyServed picks a session by a tournament: of a few members, the one whose own column would grow most.
func (s *subproblem) poorlyServed() (session int32) {
	const entrants = 4
	highest := -1.0
	for range entrants {
		m := s.members[s.rng.IntN(len(s.members))]
		growth := s.dual(m) * s.ownFactors[m.session]
		if growth > highest {
			session, highest = m.session, growth
		}
	}
	return session
}

// search is a variable-depth search, in the manner of Kernighan and Lin. It grows and shrinks a set by
// turns, each time some flips past the best so far, and returns the best of all.
func (s *subproblem) search(from topology.Set) (best topology.Set, growth float64) {
	const leastDepth, nodesPerDepth = 3, 8
	s.begin(from)
	best = from
	highest := s.logGrowth()
	for improved := true; improved; {
		improved = false
		depth := leastDepth + len(best.Members())/nodesPerDepth
		for _, direction := range [...]direction{growing, shrinking, shrinking, growing} {
			for fruitless := 0; fruitless < depth; {
				next, found := s.bestFlip(direction)
				if !found {
					break
				}
				s.flip(next, direction)
				fruitless++
				reached := s.logGrowth()
				if reached > highest+negligibleShare {
					best, highest = s.on, reached
					improved = true
					fruitless = 0
				}
			}
		}
	}
	return best, math.Exp(highest)
}

// A direction is the change in the number of transmitters.
type direction int32

const (
	growing   direction = 1
	shrinking direction = -1
)

func (s *subproblem) logGrowth() float64 { return math.Log(s.served) - s.costSlope*s.cost }

func (s *subproblem) begin(from topology.Set) {
	s.on = from
	s.cost = s.costOf(from.Members())
	s.served = 0
	clear(s.stakes)
	for i := range s.lacks {
		lacks := 0
		for w, word := range s.words[i*s.width:][:s.width] {
			lacks += bits.OnesCount64(word &^ s.on[w])
		}
		s.lacks[i] = int32(lacks)
		if lacks <= 1 && s.rivalry == nil {
			s.count(int32(i), s.dual(s.members[i]), &s.on)
		}
	}
	if s.rivalry != nil {
		s.countAllRivals()
	}
	s.visits += len(s.lacks)
}

// count adds the weight of a member that lacks at most one of the nodes that are on to the sums. A member
// that is served is at stake at all its nodes, and any other at the node that it lacks.
func (s *subproblem) count(member int32, weight float64, on *topology.Set) {
	served := s.lacks[member] == 0
	if served {
		s.served += weight
	}
	for w, word := range s.words[int(member)*s.width:][:s.width] {
		if !served {
			word &^= on[w]
		}
		for ; word != 0; word &= word - 1 {
			s.stakes[64*w+bits.TrailingZeros64(word)] += weight
		}
	}
}

func (s *subproblem) flip(id topology.ID, d direction) {
	before := s.on
	if d == growing {
		s.on.Add(id)
	} else {
		s.on.Remove(id)
	}
	s.cost += float64(d) * s.costs[id]
	s.visits += len(s.users[id])
	if s.rivalry != nil {
		s.recountRivals(id, d, before)
		return
	}
	lacks := s.lacks
	for _, member := range s.users[id] {
		was, is := lacks[member], lacks[member]-int32(d)
		if min(was, is) > 1 { // as for most
			lacks[member] = is
			continue
		}
		weight := s.dual(s.members[member])
		if was <= 1 {
			s.count(member, -weight, &before)
		}
		lacks[member] = is
		if is <= 1 {
			s.count(member, weight, &s.on)
		}
	}
}

// bestFlip returns the node that gains most for its cost, or that loses least.
func (s *subproblem) bestFlip(d direction) (best topology.ID, found bool) {
	const nearlyAll = 0.999 // losing more would leave only rounding errors in the sums
	highest := math.Inf(-1)
	for _, id := range s.optional {
		isOn := s.on[id/64]&(1<<(id%64)) != 0 // as Set.Has, which would copy the set
		if isOn != (d == shrinking) || isOn && s.stakes[id] >= nearlyAll*s.served {
			continue
		}
		score := float64(d) * s.stakes[id] / s.costs[id]
		if score > highest {
			best, highest, found = id, score, true
		}
	}
	return best, found
}
