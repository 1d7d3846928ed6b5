package optimize

import (
	"math"
	"math/bits"

	"github.com/veilhop/veilhop/internal/model/topology"
)

// rivalry is what a subproblem needs for the ends. A new column does best to allot itself, for each ends, to the served
// member with the highest dual weight. So its growth adds up those maxima, where for the routes it adds up all members.
type rivalry struct {
	// rivals holds the bounds of each member's stretch of those with its ends.
	rivals []span
	// highest is by node, and raised lists those for which it is not zero. They are room for countRivals.
	highest []float64
	raised  []int
	touched []span
}

type span struct{ start, end int32 }

func (s *subproblem) findRivals() {
	sessions := make([]int32, len(s.members))
	for i, m := range s.members {
		sessions[i] = m.session
	}
	s.rivalry = &rivalry{highest: make([]float64, len(s.costs))}
	for start, end := 0, 0; start < len(sessions); start = end {
		end = s.secret.rivalsEnd(sessions, start)
		for range end - start {
			s.rivals = append(s.rivals, span{int32(start), int32(end)})
		}
	}
}

// highestGrowth returns that of any column, or +Inf if a class is too large to search in full. It adds none: that
// would move the allotments, and with them the dual weights, for which the bound must hold all at once.
func (c *columnGeneration) highestGrowth() float64 {
	highest := 1.0
	for _, class := range c.promisingClasses() {
		s := c.subproblemOf(class)
		if len(s.optional) > mostExhaustive {
			return math.Inf(1)
		}
		_, growth := s.exhaust()
		highest = max(highest, growth)
	}
	return highest
}

// addHighestDuals adds to each subset of the optional nodes, for each ends, the highest dual weight that it serves.
func (s *subproblem) addHighestDuals(masks []int32, growths []float64) {
	all := int32(len(growths) - 1)
	highest := make([]float64, len(growths))
	for i, m := range s.members {
		if s.rivals[i].start == int32(i) {
			clear(highest)
		}
		dual := s.dual(m)
		for superset := masks[i]; superset <= all; superset = (superset + 1) | masks[i] {
			if dual > highest[superset] {
				growths[superset] += dual - highest[superset]
				highest[superset] = dual
			}
		}
	}
}

// countAllRivals takes the place of counting each member.
func (s *subproblem) countAllRivals() {
	for i := int32(0); int(i) < len(s.members); i = s.rivals[i].end {
		s.countRivals(s.rivals[i], 1, &s.on)
	}
}

// recountRivals updates the members that need a node, which was just flipped.
func (s *subproblem) recountRivals(id topology.ID, d direction, before topology.Set) {
	s.touched = s.touched[:0]
	for _, member := range s.users[id] {
		matters := min(s.lacks[member], s.lacks[member]-int32(d)) <= 1
		if matters && (len(s.touched) == 0 || s.touched[len(s.touched)-1] != s.rivals[member]) {
			s.touched = append(s.touched, s.rivals[member])
		}
	}
	for _, rivals := range s.touched {
		s.countRivals(rivals, -1, &before)
	}
	for _, member := range s.users[id] {
		s.lacks[member] -= int32(d)
	}
	for _, rivals := range s.touched {
		s.countRivals(rivals, 1, &s.on)
	}
}

// countRivals adds the members with the same ends to the sums, or with a sign of -1 takes them out.
func (s *subproblem) countRivals(rivals span, sign float64, on *topology.Set) {
	s.visits += int(rivals.end - rivals.start)
	leader, lead := int32(-1), 0.0
	for i := rivals.start; i < rivals.end; i++ {
		if s.lacks[i] == 0 && s.dual(s.members[i]) > lead {
			leader, lead = i, s.dual(s.members[i])
		}
	}
	if leader >= 0 {
		s.served += sign * lead
		for _, id := range s.needs[s.members[leader].session] {
			s.stakes[id] += sign * (lead - s.highestServedWithout(rivals, id))
		}
	}
	// A node that is off would gain what the best member that lacks only it has over the leader.
	for i := rivals.start; i < rivals.end; i++ {
		if s.lacks[i] != 1 {
			continue
		}
		id, gain := s.firstLacking(i, on), s.dual(s.members[i])-lead
		if gain > s.highest[id] {
			s.highest[id] = gain
			s.raised = append(s.raised, id)
		}
	}
	for _, id := range s.raised {
		s.stakes[id] += sign * s.highest[id]
		s.highest[id] = 0 // so that a node which was raised twice counts once
	}
	s.raised = s.raised[:0]
}

func (s *subproblem) highestServedWithout(rivals span, id topology.ID) (highest float64) {
	for i := rivals.start; i < rivals.end; i++ {
		needsIt := s.words[int(i)*s.width+int(id/64)]&(1<<(id%64)) != 0
		if s.lacks[i] == 0 && !needsIt {
			highest = max(highest, s.dual(s.members[i]))
		}
	}
	return highest
}

// firstLacking takes a member that lacks a node.
func (s *subproblem) firstLacking(member int32, on *topology.Set) (id int) {
	words, w := s.words[int(member)*s.width:], 0
	for words[w]&^on[w] == 0 {
		w++
	}
	return 64*w + bits.TrailingZeros64(words[w]&^on[w])
}
