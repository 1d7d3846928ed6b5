package conductor

import (
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/node/control"
)

// CarryOver lets the cells of the session before, which had the given number, finish their way wherever their fragment
// is also in this one. It never asks which flow lasts. Before the first session stand the zero Parts.
func (p *Parts) CarryOver(before *Parts, number uint32, length time.Duration) {
	until := length - before.longestFragment() - settle
	for id := range p.Nodes {
		carry := &control.Carry{Session: number, Until: until}
		if before.layout != nil {
			carry.Routes, carry.Ends = make([]int, len(before.Nodes[id].Routes)), make([]int, len(before.Nodes[id].Ends))
		}
		p.Nodes[id].Carry = carry
	}
	for f, ends := range before.Ends {
		flow := &before.layout.Flows[f]
		for _, leg := range flow.Legs {
			fragment := before.layout.Fragments[leg.Fragment].Nodes
			first, lane := fragment[0], p.laneOf(fragment)
			if first == flow.Path[0] {
				p.Nodes[first].Carry.Ends[ends[0]] = lane
			} else {
				p.Nodes[first].Carry.Routes[before.Labels[f][first]] = lane
			}
			for _, visible := range fragment[1:] {
				if lane == control.Ended {
					p.Nodes[visible].Carry.Routes[before.Labels[f][visible]] = control.Ended
				}
			}
		}
	}
}

// laneOf returns the index of a fragment's lane at its first node, or control.Ended.
func (p *Parts) laneOf(fragment topology.Path) int {
	for i, lane := range p.layout.Lanes {
		for _, f := range lane.Fragments {
			if slices.Equal(p.layout.Fragments[f].Nodes, fragment) {
				return p.lanes[i]
			}
		}
	}
	return control.Ended
}

// longestFragment returns how long a cell can take from a lane until the last visible relay behind it sends it on.
func (p *Parts) longestFragment() (longest time.Duration) {
	for f := range p.Ends {
		for _, leg := range p.layout.Flows[f].Legs {
			longest = max(longest, longestAlong(leg.Hops[:len(leg.Hops)-1]))
		}
	}
	return longest
}

func longestAlong(hops lanes.Hops) (longest time.Duration) {
	for _, hop := range hops {
		longest += hop.Delay + hop.Jitter + hop.Mix.Longest()
	}
	return longest
}
