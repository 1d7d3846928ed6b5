package attacker

import (
	"math"
	"slices"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/eavesdrop/measure"
	"github.com/veilhop/veilhop/internal/eavesdrop/pairs"
	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/crowd"
)

// A tracer finds the fragments on the air, where the looks are too many to list. It links each cell
// of a visible relay to the one that it most likely repeats, and counts the chains.
type tracer struct {
	*pairs.Set
	cuts []crowd.Cut
	// pieces are all stretches of all fragments. The first are the single nodes.
	pieces []piece
	longer map[[2]int32]int32 // by a piece and the next node
	// hops holds, by node, the visible ones that lead to it. Whole holds each fragment's piece.
	hops  [][]visibleHop
	whole []int32
	// shared holds the nodes that are in a fragment with others.
	shared topology.Set
}

// A piece is a path. Head is the piece without its last node, and tail that without its first.
type piece struct {
	nodes      topology.Path
	head, tail int32
}

type visibleHop struct {
	from topology.ID
	pair int
}

// newTracer also completes the set of pairs.
func newTracer(set *pairs.Set, strategy law.Strategy) *tracer {
	n, catalog := set.Network, crowd.NewCatalog(set.Network)
	t := &tracer{Set: set, longer: map[[2]int32]int32{}, hops: make([][]visibleHop, len(n.Nodes))}
	for _, o := range strategy[0] {
		t.cuts = append(t.cuts, catalog.Cut(o.Choice, o.Probability))
	}
	for _, fragment := range catalog.Fragments {
		if len(fragment) == 1 {
			t.pieces = append(t.pieces, piece{fragment, -1, -1})
		} else {
			t.shared.Add(fragment...)
		}
		t.whole = append(t.whole, t.pieceOf(fragment))
		t.Carry(fragment, n.Nodes[fragment[0]].Rate)
	}
	t.Characterize()
	return t
}

func (t *tracer) pieceOf(nodes topology.Path) int32 {
	last := len(nodes) - 1
	if last == 0 {
		return int32(nodes[0])
	}
	key := [2]int32{t.pieceOf(nodes[:last]), int32(nodes[last])}
	if _, known := t.longer[key]; !known {
		tail := t.pieceOf(nodes[1:])
		t.longer[key], t.pieces = int32(len(t.pieces)), append(t.pieces, piece{nodes, key[0], tail})
		if last == 1 {
			t.Along(nodes, func(p, _, _ int) { t.hops[nodes[1]] = append(t.hops[nodes[1]], visibleHop{nodes[0], p}) })
		}
	}
	return t.longer[key]
}

// window returns the lags at which a hop's cells are looked for, and the share that comes later.
func (t *tracer) window(p int) (earliest, width time.Duration, missed float64) {
	pair := &t.All[p]
	spread := min(2*t.Network.Link(pair.From, pair.To).Jitter+t.Network.Nodes[pair.To].Mix.Longest()+t.Blur(pair.From)+t.Blur(pair.To), pair.Spread)
	if earliest = pair.Origin + pair.Spread - spread; pair.OneHost { // where a relay waits for a core
		return earliest, spread + pairs.HostZone/4, 0.1
	}
	return earliest, spread + 3*pairs.Forwarding, 0.002
}

// extend drops the first nodes of a piece that no fragment continues so. They were joined by chance.
func (t *tracer) extend(p int32, next topology.ID) int32 {
	for ; ; p = t.pieces[p].tail {
		if longer, known := t.longer[[2]int32{p, int32(next)}]; known {
			return longer
		}
	}
}

// chains counts, for each piece, the chains of cells that are exactly that.
func (t *tracer) chains(r *measure.Recording, length time.Duration) []float64 {
	epochs, ends, continued := make([][]time.Duration, len(r.Tracks)), make([][]int32, len(r.Tracks)), make([][]bool, len(r.Tracks))
	for id, track := range r.Tracks {
		epochs[id] = traffic.Between(track.Epochs, 0, length)
		ends[id], continued[id] = slices.Repeat([]int32{-1}, len(epochs[id])), make([]bool, len(epochs[id]))
	}
	var pieceAt func(id topology.ID, i int) int32
	pieceAt = func(id topology.ID, i int) int32 {
		if ends[id][i] >= 0 {
			return ends[id][i]
		}
		ends[id][i] = int32(id)
		nearest, parent := time.Duration(math.MaxInt64), (*bool)(nil)
		for _, hop := range t.hops[id] {
			earliest, width, _ := t.window(hop.pair)
			latest := epochs[id][i] - earliest
			k, _ := slices.BinarySearch(epochs[hop.from], latest-width)
			for last := min(k+8, len(epochs[hop.from])); k < last && epochs[hop.from][k] <= latest; k++ {
				if off := (latest - epochs[hop.from][k] - width/3).Abs(); off < nearest {
					nearest, parent, ends[id][i] = off, &continued[hop.from][k], t.extend(pieceAt(hop.from, k), id)
				}
			}
		}
		if parent != nil {
			*parent = true
		}
		return ends[id][i]
	}
	for id := range epochs {
		for i := range epochs[id] {
			pieceAt(topology.ID(id), i)
		}
	}
	counts := make([]float64, len(t.pieces))
	for id := range epochs {
		for i, end := range ends[id] {
			if !continued[id][i] {
				counts[end]++
			}
		}
	}
	return counts
}

// noise returns, for each piece, the chains that others would leave there: by breaking, and by joining by chance.
func (t *tracer) noise(counts []float64, length time.Duration) []float64 {
	noise, begun, ending := make([]float64, len(counts)), slices.Clone(counts), slices.Clone(counts)
	for i, p := range slices.Backward(t.pieces[len(t.hops):]) { // a piece comes after its parts
		begun[p.head], ending[p.tail] = begun[p.head]+begun[len(t.hops)+i], ending[p.tail]+ending[len(t.hops)+i]
	}
	for i, p := range t.pieces {
		for cut, rest := 1, p.tail; cut < len(p.nodes); cut, rest = cut+1, t.pieces[rest].tail {
			first, stolen, to := t.pieceOf(p.nodes[:cut]), 0.0, p.nodes[cut]
			for _, hop := range t.hops[to] {
				_, width, missed := t.window(hop.pair)
				chance := float64(width) / float64(length)
				if stolen += chance * t.Network.Nodes[hop.from].Rate * length.Seconds() / 3; hop.from == p.nodes[cut-1] {
					noise[i] += chance * max(begun[first]-begun[i], 0) * max(ending[rest]-ending[i], 0)
					stolen += missed
				}
			}
			noise[first], noise[rest] = noise[first]+stolen*counts[i], noise[rest]+stolen*counts[i]/2
		}
	}
	return noise
}

// trace returns the logarithm of each fragment's Bayes factor for being on the air.
func (t *tracer) trace(r *measure.Recording, length time.Duration) []float32 {
	counts := t.chains(r, length)
	noise, evidence := t.noise(counts, length), make([]float32, len(t.whole))
	for f, p := range t.whole {
		head := t.pieces[p].nodes[0]
		seen, full, shares := counts[p], t.Network.Nodes[head].Rate*length.Seconds(), []float64{1}
		if t.shared.Has(head) {
			shares = []float64{1, 0.7, 0.5, 0.35, 0.25, 0.18, 0.12, 0.09, 0.06, 0.04, 0.03}
		}
		absent := countFactor(seen, max(min(seen, noise[p]), 0.01))
		var present []float64
		for _, share := range shares {
			present = append(present, countFactor(seen, share*full+min(seen, noise[p])/2)-math.Log(float64(len(shares))))
		}
		if t.shared.Has(head) && !t.Network.Fair { // the largest total leaves many a fragment without any rate
			present = append(present, absent-1)
		}
		evidence[f] = float32(floats.LogSumExp(present) - absent)
	}
	return evidence
}

// Strategy returns the options of a prior that is not listed.
func (r *Result) Strategy() []crowd.Cut { return r.tracer.cuts }

// Belief is like Likelihoods, for a prior that is not listed.
func (r *Result) Belief(i, stage int) *crowd.Belief {
	evidence := make([]float64, len(r.Sessions[i].traced[stage]))
	for f, nats := range r.Sessions[i].traced[stage] {
		evidence[f] = float64(nats)
	}
	return crowd.Believe(r.tracer.cuts, evidence, Doubt)
}

// Traced returns the fragments that the attacker finds the likeliest in r.Sessions[i].
func (r *Result) Traced(i int) (seen topology.Observation) {
	if r.tracer == nil {
		looks := r.Likelihoods(i, 0)
		floats.Mul(looks, r.masses())
		return r.Cases.Fragments(floats.MaxIdx(looks))
	}
	for f, nats := range r.Sessions[i].traced[0] {
		if nats > 0 {
			seen = append(seen, r.tracer.cuts[0].Fragments[f])
		}
	}
	return seen
}
