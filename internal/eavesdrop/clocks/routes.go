package clocks

import (
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/pairs"
	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A lagRange holds the middle of the peak of a route whose relays are all visible.
type lagRange struct{ earliest, latest time.Duration }

// routes is what the network file says of the ways from a pair's first channel to its second.
type routes struct {
	// own is for the pair's Route. Detours are for the ways with another delay, which some flows
	// take by way of other nodes.
	own     lagRange
	detours []lagRange
	// visible is set if some fragment goes straight from the one to the other.
	visible bool
}

func lagRangeOf(network *spec.Network, route topology.Path) lagRange {
	var r lagRange
	for i := 1; i < len(route); i++ {
		link := network.Link(route[i-1], route[i])
		if link.Jitter <= link.Delay {
			r.earliest += link.Delay
			r.latest += link.Delay
		} else { // no cell arrives before it was sent, so many pile up at no delay
			r.latest += link.Delay + link.Jitter
		}
		r.latest += network.Nodes[route[i]].Mix.Longest() + 2*pairs.Forwarding
	}
	return r
}

func (r *routes) add(way lagRange) {
	if way.earliest == r.own.earliest {
		r.own.latest = max(r.own.latest, way.latest)
	} else if !slices.Contains(r.detours, way) {
		r.detours = append(r.detours, way)
	}
}

// routesOf walks all paths of the prior. The result is indexed like set.All.
func routesOf(set *pairs.Set, facts *public.Facts) []routes {
	network := set.Network
	all := make([]routes, len(set.All))
	byEnds := map[[2]topology.ID]*routes{}
	for p, pair := range set.All {
		if pair.Ordered() {
			all[p].own = lagRangeOf(network, pair.Route)
			byEnds[[2]topology.ID{pair.From, pair.To}] = &all[p]
		}
	}
	covert := make([]topology.Set, len(facts.Strategy))
	for row, options := range facts.Strategy {
		covert[row] = alwaysCovert(network, options)
	}
	for i, entry := range network.Prior.Entries() {
		row := min(i, len(covert)-1) // one row can stand for all
		for _, flow := range entry.Flows {
			senders := flow.Path[:len(flow.Path)-1]
			for to := range senders {
				for from := range to {
					r := byEnds[[2]topology.ID{senders[from], senders[to]}]
					if r == nil {
						continue
					}
					r.add(lagRangeOf(network, senders[from:to+1]))
					if to == from+1 && !covert[row].Has(senders[to]) {
						r.visible = true
					}
				}
			}
		}
	}
	return all
}

// alwaysCovert returns the nodes that are covert in every option that can be drawn.
func alwaysCovert(network *spec.Network, options []public.Option) (covert topology.Set) {
	for id, node := range network.Nodes {
		leavesVisible := func(o public.Option) bool { return o.Probability > 0 && !slices.Contains(o.Covert, node.Name) }
		if !slices.ContainsFunc(options, leavesVisible) {
			covert.Add(topology.ID(id))
		}
	}
	return covert
}
