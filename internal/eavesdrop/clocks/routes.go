package clocks

import (
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/pairs"
	"github.com/veilhop/veilhop/internal/model/lag"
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

func lagRangeOf(way lag.Way) (r lagRange) {
	r.earliest, r.latest = way.Peak()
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
func routesOf(set *pairs.Set) []routes {
	network := set.Network
	all := make([]routes, len(set.All))
	for p, pair := range set.All {
		if pair.Ordered() {
			all[p].own = lagRangeOf(lag.Visible(network, pair.Route))
		}
	}
	for _, entry := range network.Prior.Entries() {
		for _, flow := range entry.Flows {
			way := lag.Visible(network, flow.Path)
			set.Along(flow.Path.Senders(), func(p, from, to int) { all[p].add(lagRangeOf(way[from:to])) })
		}
	}
	for _, fragment := range set.Fragments {
		set.Along(fragment, func(p, from, to int) { all[p].visible = all[p].visible || to == from+1 })
	}
	return all
}
