package measure

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/pairs"
	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A Track is what one node sent in one session, counted from its start.
type Track struct {
	// Epochs have the cells of each tick spread over it, and the stalls cut out.
	Epochs []time.Duration
	// sent has the times as they were, and beats their grid. Only a network with a grid has them.
	sent  []time.Duration
	beats *beats
}

// A Recording is the tracks of one session.
type Recording struct {
	Tracks []Track // by node
	// Whole is the length of the session, and Length what the stalls have left of it.
	Whole, Length time.Duration
}

// Record takes over the epochs that each channel has in a session. It returns nil if there are none.
func (m *Meter) Record(all [][]time.Duration, session traffic.Span) *Recording {
	r, cells := &Recording{Tracks: make([]Track, len(all)), Whole: session.End - session.Start}, 0
	for id, epochs := range all {
		for i := range epochs {
			epochs[i] -= session.Start
		}
		// Regular lanes that are in phase look like copies, but never exceed the node's rate.
		if c, node := &m.Channels[id], &m.Network.Nodes[id]; c.Order <= 4 || float64(len(epochs)) > 1.2*node.Rate*r.Whole.Seconds() {
			epochs = traffic.MergeCopies(epochs, m.Network, node)
		}
		r.Tracks[id], cells = m.track(topology.ID(id), epochs, r.Whole, rand.New(rand.NewPCG(uint64(id), uint64(session.Start)))), cells+len(epochs)
	}
	if r.Length = r.Whole; cells == 0 && (m.Network.Adversary.Unheard.Empty() || m.Network.Cover.Without(m.Network.Adversary.Unheard) != topology.Set{} && !m.Network.AutoCover) { // else silence is a look too
		return nil
	}
	r.cutStalls()
	return r
}

// track takes over sent. It moves each cell to a random place in the tick before it. That
// turns a ticked Poisson schedule back into a Poisson one, with the same count in each tick.
// Rounded times are treated alike.
func (m *Meter) track(id topology.ID, sent []time.Duration, length time.Duration, rng *rand.Rand) Track {
	t := Track{Epochs: sent}
	if slices.ContainsFunc(m.Channels, func(c pairs.Channel) bool { return c.Gridded() }) {
		t.sent, t.beats = slices.Clone(sent), beatsOf(&m.Channels[id], sent)
	}
	if blur := m.Blur(id); blur > 0 {
		for i := range sent {
			sent[i] = (sent[i] - time.Duration(rng.Int64N(int64(blur)))%length + length) % length
		}
		slices.Sort(sent)
	}
	return t
}

// Beats reports whether a grid was found in the track.
func (t *Track) Beats() bool { return t.beats != nil }
