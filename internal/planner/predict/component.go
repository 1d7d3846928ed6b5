package predict

import (
	"math"
	"slices"

	"github.com/veilhop/veilhop/internal/model/lanes"
)

// A component is a group of flows that share lanes, directly or through each
// other. Its rates depend on nothing else, and components of the same shape recur
// in many sessions, so each shape is solved once.
type component struct {
	// flows and lanes are indices into the layout, in the shape's order.
	flows, lanes []int
	// key describes the shape completely. Equal shapes mostly get equal keys.
	key string
}

// componentsOf orders each one's flows by a search from lane to lane, and breaks ties by their colours. That makes
// the order nearly canonical.
func componentsOf(l *lanes.Layout) (components []component) {
	s := componentSearch{layout: l, colours: flowColours(l), placed: make([]bool, len(l.Flows)), position: make([]int, len(l.Lanes))}
	for slices.Contains(s.placed, false) {
		components = append(components, s.nextComponent())
	}
	return components
}

type componentSearch struct {
	layout *lanes.Layout
	// colours and placed are by flow. Position is each lane's within its component, from 1, or 0 if it has none yet.
	colours  []uint64
	placed   []bool
	position []int
}

func (s *componentSearch) nextComponent() (c component) {
	var key shapeKey
	for f := s.nextFlow(math.MaxInt); f >= 0; f = s.nextFlow(len(c.lanes)) {
		s.placed[f] = true
		c.flows = append(c.flows, f)
		legs := s.layout.Flows[f].Legs
		key.add(uint64(len(legs)))
		key.addHops(legs)
		for _, leg := range legs {
			isNew := s.position[leg.Lane] == 0
			if isNew {
				c.lanes = append(c.lanes, leg.Lane)
				s.position[leg.Lane] = len(c.lanes)
			}
			key.add(uint64(s.position[leg.Lane]), uint64(leg.Class))
			if isNew {
				key.addLane(&s.layout.Lanes[leg.Lane])
			}
		}
	}
	c.key = string(key.bytes)
	return c
}

// nextFlow returns the unplaced flow that joins the component at its earliest lane, or -1 if none does up to
// the given position. A flow that shares no lane counts as joining at math.MaxInt.
func (s *componentSearch) nextFlow(latest int) int {
	best, bestJoin := -1, latest
	for f, flow := range s.layout.Flows {
		if s.placed[f] {
			continue
		}
		join := math.MaxInt
		for _, leg := range flow.Legs {
			if s.position[leg.Lane] > 0 {
				join = min(join, s.position[leg.Lane])
			}
		}
		winsTie := best < 0 || s.colours[f] < s.colours[best]
		if join < bestJoin || join == bestJoin && winsTie {
			best, bestJoin = f, join
		}
	}
	return best
}

// flowColours hashes each flow's surroundings, without the names of nodes, so that symmetric sessions
// order their flows alike. It is colour refinement (Weisfeiler and Leman) between flows and lanes.
func flowColours(l *lanes.Layout) []uint64 {
	const rounds = 3 // more would only tell flows apart whose order seldom matters
	laneColours, colours := make([]uint64, len(l.Lanes)), make([]uint64, len(l.Flows))
	for i := range l.Lanes {
		var key shapeKey
		key.addSettings(&l.Lanes[i])
		laneColours[i] = hash(key.bytes)
	}
	for range rounds {
		for f := range l.Flows {
			for _, leg := range l.Flows[f].Legs {
				colours[f] = scramble(colours[f] + laneColours[leg.Lane] + uint64(leg.Class))
			}
		}
		for f := range l.Flows {
			for _, leg := range l.Flows[f].Legs {
				laneColours[leg.Lane] += colours[f]
			}
		}
	}
	return colours
}

// scramble is Fibonacci hashing, with the high bits folded down.
func scramble(x uint64) uint64 {
	x *= 0x9e3779b97f4a7c15
	return x ^ x>>29
}

// extract returns the component as a layout of its own.
func (c *component) extract(l *lanes.Layout) *lanes.Layout {
	part := &lanes.Layout{Fragments: l.Fragments}
	for _, lane := range c.lanes {
		part.Lanes = append(part.Lanes, l.Lanes[lane])
	}
	for _, f := range c.flows {
		flow := l.Flows[f]
		flow.Legs = slices.Clone(flow.Legs)
		for i := range flow.Legs {
			leg := &flow.Legs[i]
			leg.Lane = slices.Index(c.lanes, leg.Lane)
			leg.Hops = slices.Clone(leg.Hops)
		}
		part.Flows = append(part.Flows, flow)
	}
	return part
}
