package attacker

import (
	"math/rand/v2"
	"slices"
	"time"
)

// A recording is what every node sent in one session, counted from its start.
type recording struct {
	// epochs have the cells of each tick spread over it, and the stalls cut out.
	epochs [][]time.Duration
	length time.Duration
	// sent has the times as they were, and beats their grid. Only a channel that has
	// to do with a grid has them.
	sent  [][]time.Duration
	beats []*beats
	// bursts is by node, once the stalls are cut out.
	bursts []burstiness
}

// record cuts a session out of the channels' epochs. It returns nil if all are silent.
func (m *model) record(all [][]time.Duration, session span) *recording {
	n := len(all)
	r := &recording{epochs: make([][]time.Duration, n), length: session.end - session.start, sent: make([][]time.Duration, n), beats: make([]*beats, n)}
	inParallel(n, func(id int) {
		epochs, c := slices.Clone(between(all[id], session.start, session.end)), &m.channels[id]
		for i := range epochs {
			epochs[i] -= session.start
		}
		// Regular lanes that are in phase look like copies, but never exceed the node's rate.
		if c.tick == 0 && (c.order <= 4 || float64(len(epochs)) > 1.2*m.network.Nodes[id].Rate*r.length.Seconds()) {
			epochs = mergeCopies(epochs, &m.network.Nodes[id])
		}
		if r.epochs[id] = epochs; m.gridded {
			r.sent[id], r.beats[id] = slices.Clone(epochs), c.beatsOf(epochs)
		}
		spread(epochs, c.tick, r.length, rand.New(rand.NewPCG(uint64(id), uint64(session.start))))
	})
	if !slices.ContainsFunc(r.epochs, func(epochs []time.Duration) bool { return len(epochs) > 0 }) {
		return nil
	}
	return r
}

// spread moves each cell to a random place in the tick before it. That turns a ticked
// Poisson schedule back into a Poisson one, with the same count in each tick.
func spread(epochs []time.Duration, tick, length time.Duration, rng *rand.Rand) {
	if tick == 0 {
		return
	}
	for i := range epochs {
		epochs[i] = (epochs[i] - time.Duration(rng.Int64N(int64(tick)))%length + length) % length
	}
	slices.Sort(epochs)
}

// prefix returns the first part of the recording.
func (r *recording) prefix(length time.Duration) *recording {
	p := &recording{epochs: make([][]time.Duration, len(r.epochs)), length: min(length, r.length), sent: r.sent, beats: r.beats, bursts: r.bursts}
	for id, epochs := range r.epochs {
		p.epochs[id] = between(epochs, 0, p.length)
	}
	return p
}
