// Package lag is the one model of how long a cell takes from one node's channel to a later one's, and of
// how many cells get there. It knows links, marks, mixes, covert relays and the time to forward.
package lag

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/model/match"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A visible relay on a quiet host takes LeastForwarding, and then an exponential time. Forwarding is the mean.
const (
	LeastForwarding = 25 * time.Microsecond
	Forwarding      = 35 * time.Microsecond
)

// A Hop is a link, and what the node at its far end does with a cell before it sends it.
type Hop struct {
	Link topology.Link
	// Marked is the link's place among the marked ones, or -1. Mark has no key, which changes with each session.
	Marked int
	Mark   topology.Mark
	Mix    match.Mix
	// Queue is how long a covert relay keeps the cell at most. It is zero at any other.
	Queue time.Duration
}

// A Way is the hops from one node's send to a later node's.
type Way []Hop

// Along returns the way from the first node of a path to the last, which is taken to send the cell on.
func Along(network *spec.Network, path topology.Path, covert topology.Set) Way {
	const meansInLongest = 3 // a wait that is bounded only in the mean is longer once in twenty
	marks := &network.Adversary.Marks
	way := make(Way, len(path)-1)
	for i := range way {
		from, to := path[i], path[i+1]
		hop := Hop{Link: network.Link(from, to), Marked: marks.Index(from, to)}
		if hop.Marked >= 0 {
			hop.Mark = marks.Mark
		}
		relay := &network.Nodes[to]
		if covert.Has(to) {
			hop.Queue = max(relay.LongestDeadline(), meansInLongest*relay.MeanDelay)
		} else {
			hop.Mix = relay.Mix
		}
		way[i] = hop
	}
	return way
}

// Visible returns the way along a fragment, or a piece of one.
func Visible(network *spec.Network, piece topology.Path) Way {
	return Along(network, piece, topology.Set{})
}

// Earliest returns the least time on the links.
func (w Way) Earliest() (least time.Duration) {
	for _, hop := range w {
		least += max(hop.Link.Delay-hop.Link.Jitter, 0)
	}
	return least
}

// Fastest adds to Earliest the least time to forward, if every relay is visible.
func (w Way) Fastest() time.Duration { return w.Earliest() + time.Duration(len(w))*LeastForwarding }

// Spread returns how much longer than Earliest nearly every cell takes at most, through jitter, mixes and
// queues. It leaves out forwarding and marks.
func (w Way) Spread() (spread time.Duration) {
	for _, hop := range w {
		spread += hop.Link.Jitter + min(hop.Link.Jitter, hop.Link.Delay) + hop.Mix.Longest() + hop.Queue
	}
	return spread
}

// Peak returns the range of lags in which the commonest one lies, if every relay is visible. A mark may have delayed it.
func (w Way) Peak() (least, most time.Duration) {
	for _, hop := range w {
		most += hop.Link.Delay + hop.Mix.Longest() + hop.Mark.Delay + 2*Forwarding
		if hop.Link.Jitter <= hop.Link.Delay {
			least += hop.Link.Delay
		} else { // no cell arrives before it was sent, so many pile up at no delay
			most += hop.Link.Jitter
		}
	}
	return least, most
}

// Travel returns the mean time on the links.
func (w Way) Travel() (mean time.Duration) {
	for _, hop := range w {
		mean += hop.Link.Mean()
	}
	return mean
}

// Mixing returns the mean time in mixes.
func (w Way) Mixing() (mean time.Duration) {
	for _, hop := range w {
		mean += hop.Mix.Mean()
	}
	return mean
}

// Mean returns the mean time on the links and in mixes.
func (w Way) Mean() time.Duration { return w.Travel() + w.Mixing() }

// Batch returns the period of the last mix that batches, or zero.
func (w Way) Batch() (period time.Duration) {
	for _, hop := range w {
		if hop.Mix.Batch > 0 {
			period = hop.Mix.Batch
		}
	}
	return period
}

// Kept returns the share of the cells that no link and no mark drops. A mark is on for half of the time.
func (w Way) Kept() float64 {
	kept := 1.0
	for _, hop := range w {
		kept *= (1 - hop.Link.Loss) * (1 - hop.Mark.Drop/2)
	}
	return kept
}

// IsMarked reports whether the way crosses a marked link.
func (w Way) IsMarked() bool {
	return slices.ContainsFunc(w, func(hop Hop) bool { return hop.Marked >= 0 })
}

// MarkDelay returns the most that marks add to a cell's time.
func (w Way) MarkDelay() (most time.Duration) {
	for _, hop := range w {
		most += hop.Mark.Delay
	}
	return most
}

// Draw returns the time that one cell takes through visible relays and mixes, without marks.
func (w Way) Draw(rng *rand.Rand) (took time.Duration) {
	for _, hop := range w {
		took, _ = hop.Link.Cross(took, rng)
		phase := time.Duration(rng.Float64() * float64(hop.Mix.Batch))
		took = hop.Mix.Release(took, phase, rng)
		took += LeastForwarding + time.Duration(rng.ExpFloat64()*float64(Forwarding-LeastForwarding))
	}
	return took
}

// AddMarks returns the times at which some cells were sent, each later by the delays of the marks that it
// meets. The rest of the way then takes as long as without marks. Times count from the start of a session,
// and keys are that session's, by marked link. The result is sorted, and may be sent itself.
func (w Way) AddMarks(sent []time.Duration, keys []uint64) []time.Duration {
	if w.MarkDelay() == 0 {
		return sent
	}
	delayed := slices.Clone(sent)
	for i, hop := range w {
		if hop.Marked < 0 || hop.Marked >= len(keys) {
			continue
		}
		mark, before := hop.Mark, w[:i].Mean()
		mark.Key = keys[hop.Marked]
		for cell, at := range delayed {
			delayed[cell] += mark.At(at + before).Delay
		}
	}
	slices.Sort(delayed)
	return delayed
}
