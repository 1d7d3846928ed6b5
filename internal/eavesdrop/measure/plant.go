package measure

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
)

// A Leak is one that is planted, to see whether it would be found.
type Leak struct {
	// Share of the second channel's cells are moved, each to between half of Lag and
	// Lag after a cell of the first. With ticks, it goes into the next tick.
	//
	// Two periodic channels leak otherwise: each beat of the second is late by Share
	// of the lateness of the first's last beat before half of Lag.
	Share float64
	Lag   time.Duration
}

// Plant returns the times that a pair's second channel would have with a leak in them.
func (m *Meter) Plant(l Leak, p int, from, to []time.Duration, rng *rand.Rand) (planted []time.Duration) {
	pair := &m.All[p]
	tick := m.Channels[pair.To].Tick
	origin := pair.Origin + tick
	if len(from) == 0 || len(to) == 0 {
		return slices.Clone(to)
	}
	if pair.Locked {
		b := beatsOf(&m.Channels[pair.From], from)
		for _, at := range to {
			if b != nil {
				if next, _ := slices.BinarySearch(b.due, at-origin-l.Lag/2); next > 0 {
					at += time.Duration(l.Share * b.late[next-1])
				}
			}
			planted = append(planted, at)
		}
		slices.Sort(planted)
		return planted
	}
	for _, at := range to {
		if rng.Float64() >= l.Share {
			planted = append(planted, at)
		}
	}
	for _, at := range from {
		if rng.Float64()*float64(len(from)) >= l.Share*float64(len(to)) {
			continue
		}
		at += origin + l.Lag/2 + time.Duration(rng.Float64()*float64(l.Lag/2))
		if next, _ := slices.BinarySearch(to, at); next > 0 && next < len(to) {
			if tick > 0 {
				at = to[next] - (to[next]-at)/tick*tick
			}
			planted = append(planted, at)
		}
	}
	slices.Sort(planted)
	return planted
}

// Response returns, for each cue, by how much a leak at a lag raises the readings of some
// hops, if its share is 1. It plants one in their first cells, and measures.
func (m *Meter) Response(hops []Hop, lag time.Duration) []Reading {
	const share, mostCells = 0.5, 200_000
	g, rng, response, left := m.Gauge(), rand.New(rand.NewPCG(1, 1)), make([]Reading, len(m.Cues)), mostCells
	for _, hop := range hops {
		pair, length := &m.All[hop.Pair], hop.Whole
		from, to := hop.Tracks[pair.From].sent, hop.Tracks[pair.To].sent
		if from == nil {
			from, to, length = hop.Tracks[pair.From].Epochs, hop.Tracks[pair.To].Epochs, hop.Length
		}
		if len(to) > mostCells {
			length = to[mostCells] + 1
		}
		from, to = traffic.Between(from, 0, length), traffic.Between(to, 0, length)
		if !pair.Locked { // or the leak would also take away a share of the pair's coupling
			to = rotated(to, length)
		}
		cause := m.track(pair.From, slices.Clone(from), length, rng)
		for sign, times := range [][]time.Duration{slices.Clone(to), traffic.Between(m.Plant(Leak{share, lag}, hop.Pair, from, to, rng), 0, length)} {
			effect := m.track(pair.To, times, length, rng)
			for c, r := range g.Read(pair, &cause, &effect, traffic.Span{End: length}) {
				if m.Cues[c].OnGrid() != pair.Locked {
					continue
				}
				if r.Excess /= share; sign == 0 {
					response[c].Add(Reading{-r.Excess, r.Variance, r.Cells})
				} else {
					response[c].Excess += r.Excess
				}
			}
		}
		if left -= len(to); left <= 0 {
			break
		}
	}
	for c, r := range response {
		response[c].Excess = min(r.Excess, r.Cells) // a cell that is moved adds one at most
	}
	return response
}

// rotated swaps the two halves of some times.
func rotated(times []time.Duration, length time.Duration) (swapped []time.Duration) {
	for _, at := range times {
		swapped = append(swapped, (at+length/2)%length)
	}
	slices.Sort(swapped)
	return swapped
}
