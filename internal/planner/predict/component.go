package predict

import (
	"encoding/binary"
	"hash/fnv"
	"math"
	"slices"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/topology"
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

func componentsOf(l *lanes.Layout) []component {
	colours := flowColours(l)
	placed, position := make([]bool, len(l.Flows)), make([]int, len(l.Lanes)) // positions count from 1
	var components []component
	for {
		var c component
		var key []byte
		var mixers, ticked []topology.ID // which keep one phase for all that passes them
		for f := nextFlow(l, colours, placed, position, true); f >= 0; f = nextFlow(l, colours, placed, position, false) {
			placed[f], c.flows = true, append(c.flows, f)
			key = appendHops(binary.AppendUvarint(key, uint64(len(l.Flows[f].Legs))), l.Flows[f].Legs, &mixers)
			for _, leg := range l.Flows[f].Legs {
				isNew := position[leg.Lane] == 0
				if isNew {
					c.lanes = append(c.lanes, leg.Lane)
					position[leg.Lane] = len(c.lanes)
				}
				key = binary.AppendUvarint(binary.AppendUvarint(key, uint64(position[leg.Lane])), uint64(leg.Class))
				if isNew {
					if key = appendLane(key, &l.Lanes[leg.Lane]); l.Lanes[leg.Lane].Tick > 0 {
						key = appendPlace(key, &ticked, l.Lanes[leg.Lane].Node)
					}
				}
			}
		}
		if len(c.flows) == 0 {
			return components
		}
		c.key = string(key)
		components = append(components, c)
	}
}

// nextFlow returns the unplaced flow that joins the component at its earliest
// lane, or -1. At the start of a component, any flow may join.
func nextFlow(l *lanes.Layout, colours []uint64, placed []bool, position []int, start bool) int {
	best, bestJoin := -1, math.MaxInt
	for f := range l.Flows {
		if placed[f] {
			continue
		}
		join := math.MaxInt
		for _, leg := range l.Flows[f].Legs {
			if position[leg.Lane] > 0 {
				join = min(join, position[leg.Lane])
			}
		}
		if (start || join < math.MaxInt) && (best < 0 || join < bestJoin || join == bestJoin && colours[f] < colours[best]) {
			best, bestJoin = f, join
		}
	}
	return best
}

// flowColours hashes each flow's surroundings, without the names of nodes, so
// that symmetric sessions order their flows alike.
func flowColours(l *lanes.Layout) []uint64 {
	lanes, flows := make([]uint64, len(l.Lanes)), make([]uint64, len(l.Flows))
	for i := range l.Lanes {
		lanes[i] = hash(appendLane(nil, &l.Lanes[i]))
	}
	for range 3 {
		for f := range l.Flows {
			for _, leg := range l.Flows[f].Legs {
				x := (flows[f] + lanes[leg.Lane] + uint64(leg.Class)) * 0x9e3779b97f4a7c15
				flows[f] = x ^ x>>29
			}
		}
		for f := range l.Flows {
			for _, leg := range l.Flows[f].Legs {
				lanes[leg.Lane] += flows[f]
			}
		}
	}
	return flows
}

func hash(b []byte) uint64 {
	h := fnv.New64a()
	h.Write(b)
	return h.Sum64()
}

func appendLane(key []byte, lane *lanes.Lane) []byte {
	key = binary.AppendUvarint(append(key, lane.Schedule...), math.Float64bits(lane.Rate))
	key = binary.AppendUvarint(key, uint64(lane.MeanDelay))
	if lane.Tick > 0 || lane.OwnShare > 0 {
		key = binary.AppendUvarint(binary.AppendUvarint(append(key, 0), uint64(lane.Tick)), math.Float64bits(lane.OwnShare))
	}
	key = append(key, byte(len(lane.Policy)), byte(lane.Policy.Classes()))
	for _, phase := range lane.Policy {
		key = binary.AppendUvarint(binary.AppendUvarint(key, math.Float64bits(phase.Share)), uint64(phase.Deadline))
		for _, rank := range phase.Rank {
			key = append(key, byte(rank))
		}
	}
	return key
}

// appendPlace numbers nodes in the order in which they first appear.
func appendPlace(key []byte, known *[]topology.ID, id topology.ID) []byte {
	if !slices.Contains(*known, id) {
		*known = append(*known, id)
	}
	return binary.AppendUvarint(key, uint64(slices.Index(*known, id)))
}

// appendHops leaves out the constant part of a delay, which changes no rate.
func appendHops(key []byte, legs []lanes.Leg, mixers *[]topology.ID) []byte {
	for i, leg := range legs {
		for _, hop := range leg.Hops {
			if hop.Delay, hop.Phase = min(hop.Delay, hop.Jitter), 0; hop != (lanes.Hop{}) {
				key = append(key, 0xff)
				for _, x := range [...]uint64{uint64(i), math.Float64bits(hop.Loss), uint64(hop.Delay), uint64(hop.Jitter), uint64(hop.Mix.Exponential), uint64(hop.Mix.Batch)} {
					key = binary.AppendUvarint(key, x)
				}
				if hop.Mix.Batch > 0 {
					key = appendPlace(key, mixers, hop.Mixer)
				}
			}
		}
	}
	return key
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
			flow.Legs[i].Lane, flow.Legs[i].Hops = slices.Index(c.lanes, flow.Legs[i].Lane), slices.Clone(flow.Legs[i].Hops)
		}
		part.Flows = append(part.Flows, flow)
	}
	return part
}
