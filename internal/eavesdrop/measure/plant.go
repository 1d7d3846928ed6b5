package measure

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/pairs"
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
func (m *Meter) Plant(leak Leak, p int, from, to []time.Duration, rng *rand.Rand) (planted []time.Duration) {
	pair := &m.All[p]
	switch {
	case len(from) == 0 || len(to) == 0:
		return slices.Clone(to)
	case pair.Locked:
		planted = m.passOnLateness(leak, pair, from, to)
	default:
		planted = m.moveCells(leak, pair, from, to, rng)
	}
	slices.Sort(planted)
	return planted
}

func (m *Meter) passOnLateness(leak Leak, pair *pairs.Pair, from, to []time.Duration) []time.Duration {
	planted := slices.Clone(to)
	causes := beatsOf(&m.Channels[pair.From], from)
	if causes == nil {
		return planted
	}
	for i, at := range to {
		next, _ := slices.BinarySearch(causes.due, at-m.gridEdge(pair, 0)-leak.Lag/2)
		if next > 0 {
			planted[i] += time.Duration(leak.Share * causes.late[next-1])
		}
	}
	return planted
}

func (m *Meter) moveCells(leak Leak, pair *pairs.Pair, from, to []time.Duration, rng *rand.Rand) (planted []time.Duration) {
	for _, at := range to {
		if rng.Float64() >= leak.Share {
			planted = append(planted, at)
		}
	}
	tick := m.Channels[pair.To].Tick
	for _, cause := range from {
		if rng.Float64()*float64(len(from)) >= leak.Share*float64(len(to)) {
			continue
		}
		at := cause + m.gridEdge(pair, 0) + leak.Lag/2 + time.Duration(rng.Float64()*float64(leak.Lag/2))
		next, _ := slices.BinarySearch(to, at)
		if next == 0 || next == len(to) {
			continue
		}
		if tick > 0 {
			at = to[next] - (to[next]-at)/tick*tick
		}
		planted = append(planted, at)
	}
	return planted
}

// Response returns, for each cue, by how much a leak at a lag raises the readings of some
// hops, if its share is 1. It plants one in their first cells, and measures.
func (m *Meter) Response(hops []Hop, lag time.Duration) []Reading {
	const share, mostCells = 0.5, 200_000
	gauge, rng := m.Gauge(), rand.New(rand.NewPCG(1, 1))
	response := make([]Reading, len(m.Cues))
	for cells := 0; len(hops) > 0 && cells < mostCells; hops = hops[1:] {
		p := hops[0].Pair
		pair := &m.All[p]
		from, to, length := m.firstCells(hops[0], mostCells)
		if !pair.Locked { // or the leak would also take away a share of the pair's coupling
			to = rotated(to, length)
		}
		cause := m.track(pair.From, from, length, rng)
		leaking := traffic.Between(m.Plant(Leak{share, lag}, p, from, to, rng), 0, length)
		honest, planted := m.track(pair.To, to, length, rng), m.track(pair.To, leaking, length, rng)
		without := slices.Clone(gauge.Read(pair, &cause, &honest, traffic.Span{End: length}))
		for c, with := range gauge.Read(pair, &cause, &planted, traffic.Span{End: length}) {
			if m.Cues[c].OnGrid() == pair.Locked {
				response[c].Add(Reading{Excess: (with.Excess - without[c].Excess) / share, Variance: without[c].Variance, Cells: without[c].Cells})
			}
		}
		cells += len(to)
	}
	for c, r := range response {
		response[c].Excess = min(r.Excess, r.Cells) // a cell that is moved adds one at most
	}
	return response
}

// firstCells returns the start of a hop's two channels. Grids need the times as they were sent.
func (m *Meter) firstCells(hop Hop, most int) (from, to []time.Duration, length time.Duration) {
	pair := &m.All[hop.Pair]
	from, to, length = hop.Tracks[pair.From].Epochs, hop.Tracks[pair.To].Epochs, hop.Length
	if m.gridded {
		from, to, length = hop.Tracks[pair.From].Sent, hop.Tracks[pair.To].Sent, hop.Whole
	}
	if len(to) > most {
		length = to[most] + 1
	}
	return traffic.Between(from, 0, length), traffic.Between(to, 0, length), length
}

// rotated swaps the two halves of some times.
func rotated(times []time.Duration, length time.Duration) (swapped []time.Duration) {
	for _, at := range times {
		swapped = append(swapped, (at+length/2)%length)
	}
	slices.Sort(swapped)
	return swapped
}
