package lanes

import (
	"math/rand/v2"
	"time"

	"github.com/veilhop/veilhop/internal/model/match"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A Hop is a link, and the mix at its far end if the node there is one.
type Hop struct {
	topology.Link
	Mix match.Mix
	// Mixer is the node that batches, and Phase that of its flushes in one session.
	Mixer topology.ID
	Phase time.Duration
}

// Hops are the hops along a leg.
type Hops []Hop

// HopsAlong returns the hops of a piece of a path whose inner nodes are not covert.
func HopsAlong(network *topology.Graph, path topology.Path) Hops {
	hops := make(Hops, len(path)-1)
	for i := range hops {
		if hops[i].Link = network.Link(path[i], path[i+1]); i < len(hops)-1 {
			hops[i].Mix = network.Nodes[path[i+1]].Mix
		}
		if hops[i].Mix.Batch > 0 {
			hops[i].Mixer = path[i+1]
		}
	}
	return hops
}

// Cross returns when a cell comes out of the last hop, or false if it is lost.
func (h Hops) Cross(at time.Duration, rng *rand.Rand) (arrival time.Duration, ok bool) {
	for i := range h {
		if at, ok = h[i].Cross(at, rng); !ok {
			return at, false
		}
		at = h[i].Mix.Release(at, h[i].Phase, rng)
	}
	return at, true
}

// Kept returns the fraction of cells that no link loses.
func (h Hops) Kept() float64 {
	kept := 1.0
	for i := range h {
		kept *= 1 - h[i].Loss
	}
	return kept
}

// Held returns the mean time that a cell spends in mixes.
func (h Hops) Held() (held time.Duration) {
	for i := range h {
		held += h[i].Mix.Mean()
	}
	return held
}
