package measure

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A Track is what one node sent in one session, counted from its start.
type Track struct {
	// Sent has one time for each cell. Epochs has the cells of each tick spread over it, and the stalls cut out.
	Sent, Epochs []time.Duration
	beats        *beats
}

// HasGrid reports whether one was found in the track.
func (t *Track) HasGrid() bool { return t.beats != nil }

// A Recording is the tracks of one session.
type Recording struct {
	Tracks []Track // by node
	// Whole is the length of the session, and Length what the stalls have left of it.
	Whole, Length time.Duration
}

// Record takes over the times that each channel has in a session.
func (m *Meter) Record(times [][]time.Duration, session traffic.Span) *Recording {
	length := session.End - session.Start
	r := &Recording{Tracks: make([]Track, len(times)), Whole: length, Length: length}
	for node, sent := range times {
		id := topology.ID(node)
		for i := range sent {
			sent[i] -= session.Start
		}
		if m.mayHaveCopies(id, len(sent), length) {
			sent = traffic.MergeCopies(sent, m.Network, &m.Network.Nodes[id])
		}
		r.Tracks[id] = m.track(id, sent, length, rand.New(rand.NewPCG(uint64(id), uint64(session.Start))))
	}
	r.cutStalls()
	return r
}

// Without returns what is left of a session's recording for one who lacks some channels. The stalls are those that
// the other channels show.
func (m *Meter) Without(whole *Recording, unheard topology.Set, seed uint64) *Recording {
	r := &Recording{Tracks: make([]Track, len(whole.Tracks)), Whole: whole.Whole, Length: whole.Whole}
	for node, track := range whole.Tracks {
		id := topology.ID(node)
		if !unheard.Has(id) {
			r.Tracks[id] = m.track(id, track.Sent, r.Whole, rand.New(rand.NewPCG(uint64(id), seed)))
		}
	}
	r.cutStalls()
	return r
}

// mayHaveCopies reports whether runs of packets on a channel can be taken for the copies of a cell. Regular
// lanes that are in phase make such runs too, and so does a batch, but those never exceed the node's rate.
func (m *Meter) mayHaveCopies(id topology.ID, packets int, length time.Duration) bool {
	const irregular, room = 4, 1.2
	batches := m.Channels[id].Tick > m.Network.LongestTick()
	if m.Channels[id].Order <= irregular && !batches {
		return true
	}
	return float64(packets) > room*m.Network.Nodes[id].Rate*length.Seconds()
}

// Cells returns the number in all tracks.
func (r *Recording) Cells() (cells int) {
	for i := range r.Tracks {
		cells += len(r.Tracks[i].Sent)
	}
	return cells
}

// track moves each cell's epoch to a random place in the tick before it. That turns a ticked Poisson
// schedule back into a Poisson one, with the same count in each tick. Rounded times are treated alike.
func (m *Meter) track(id topology.ID, sent []time.Duration, length time.Duration, rng *rand.Rand) Track {
	t := Track{Sent: sent, Epochs: sent, beats: beatsOf(&m.Channels[id], sent)}
	blur := m.Blur(id)
	if blur == 0 {
		return t
	}
	t.Epochs = make([]time.Duration, len(sent))
	for i, at := range sent {
		earlier := time.Duration(rng.Int64N(int64(blur))) % length
		t.Epochs[i] = (at - earlier + length) % length
	}
	slices.Sort(t.Epochs)
	return t
}

// MedianCells returns the cells of a typical channel, among those that sent any.
func (r *Recording) MedianCells() int {
	var counts []int
	for _, track := range r.Tracks {
		if len(track.Epochs) > 0 {
			counts = append(counts, len(track.Epochs))
		}
	}
	if len(counts) == 0 {
		return 0
	}
	slices.Sort(counts)
	return counts[len(counts)/2]
}
