package attacker

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/eavesdrop/pairs"
	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// otherKeys are the patterns that a mark is held against. They make its p-value exact.
const otherKeys = 999

// A Sign says how much a channel shows the mark on a link.
type Sign struct {
	// Link is an index into the network's marks.
	Link int         `json:"link"`
	Node topology.ID `json:"-"`
	Name string      `json:"channel"`
	// P is the chance that a pattern which was never applied fits as well.
	P float64 `json:"p_value"`
}

// signs looks for each mark in every channel that can lie behind it.
func signs(set *pairs.Set, inside *public.Inside, epochs [][]time.Duration, session traffic.Span) (found []Sign) {
	const mostSlots = 4096
	n := set.Network
	for l, link := range n.Adversary.Marks.Links {
		mark := inside.Mark(n, link[0], link[1])
		if mark.Slot == 0 {
			continue
		}
		// A pattern has, for each two slots, +1 if the first is marked and else -1.
		patterns, rng := make([][]float64, 1+otherKeys), rand.New(rand.NewPCG(mark.Key, 1))
		for i := range patterns {
			for slot := int64(0); slot+1 < min(int64((session.End-session.Start)/mark.Slot), mostSlots); slot += 2 {
				if patterns[i] = append(patterns[i], -1); i == 0 && mark.Marks(slot) || i > 0 && rng.IntN(2) == 0 {
					patterns[i][slot/2] = 1
				}
			}
		}
		for id, way := range ways(n, link) {
			if len(epochs[id]) > 0 && len(patterns[0]) > 0 && way != nil {
				found = append(found, Sign{l, topology.ID(id), n.Nodes[id].Name, way.test(mark, patterns, epochs[id], session.Start)})
			}
		}
	}
	return found
}

// A way is what links, and what mixes, delay a cell by on average.
type way struct{ links, mixes time.Duration }

// ways returns the quickest one from the start of a link to each node that a path passes behind it, or nil.
func ways(n *spec.Network, link [2]topology.ID) []*way {
	all := make([]*way, len(n.Nodes))
	for s := range n.Prior.Entries() {
		for _, flow := range n.Prior.Entries()[s].Flows {
			var w way
			for i := slices.Index(flow.Path, link[1]); flow.Path.Crosses(link) && i < len(flow.Path)-1; i++ {
				id := flow.Path[i]
				if w = (way{w.links + n.Link(flow.Path[i-1], id).Mean(), w.mixes + n.Nodes[id].Mix.Mean()}); all[id] == nil || w.links < all[id].links {
					all[id] = new(w)
				}
			}
		}
	}
	return all
}

// test returns the share of the patterns that fit as well as the first. A drop thins a marked slot out. A
// delay moves cells from its start to behind its end.
func (w *way) test(mark topology.Mark, patterns [][]float64, epochs []time.Duration, start time.Duration) float64 {
	count := func(from, length time.Duration) float64 {
		return float64(len(traffic.Between(epochs, from, from+length)))
	}
	fits := slices.Repeat([]float64{math.Inf(-1)}, len(patterns))
	for _, shape := range [...]struct{ lag, edge time.Duration }{{0, mark.Delay}, {w.mixes, mark.Delay}, {0, min(mark.Delay+2*w.mixes, mark.Slot)}} {
		signs := make([]float64, len(patterns[0]))
		for slot := range 2 * len(signs) {
			at := start + w.links + shape.lag + time.Duration(slot)*mark.Slot
			sign := -mark.Drop * count(at, mark.Slot)
			if mark.Delay > 0 {
				sign += (1 - mark.Drop) * (count(at+mark.Slot, shape.edge) - count(at, shape.edge))
			}
			signs[slot/2] += sign * float64(1-2*(slot%2))
		}
		for i, pattern := range patterns {
			fits[i] = max(fits[i], floats.Dot(pattern, signs)/max(floats.Norm(signs, 2), 1e-9))
		}
	}
	return float64(floats.Count(func(fit float64) bool { return fit >= fits[0]-1e-9 }, fits)) / float64(len(fits))
}
