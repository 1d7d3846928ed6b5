package topology

import (
	"math/rand/v2"
	"slices"
	"time"
)

// A Link is what happens to a cell between two nodes. The zero value is ideal.
type Link struct {
	Delay time.Duration `json:"delay,omitzero"`
	// Jitter is the most by which a cell's delay differs from Delay, uniformly and
	// in either direction. No cell arrives before it was sent.
	Jitter time.Duration `json:"jitter,omitzero"`
	Loss   float64       `json:"loss,omitzero"`
}

// Cross returns when a cell that was sent at the given time arrives, or false if it is lost.
func (l Link) Cross(sent time.Duration, rng *rand.Rand) (arrival time.Duration, ok bool) {
	delay := l.Delay
	if l.Jitter > 0 {
		delay += time.Duration(rng.Int64N(int64(2*l.Jitter))) - l.Jitter
	}
	return sent + max(delay, 0), l.Loss == 0 || rng.Float64() >= l.Loss
}

// Mean returns the mean time that a cell takes. It exceeds Delay where the jitter does.
func (l Link) Mean() time.Duration {
	if l.Jitter <= l.Delay {
		return l.Delay
	}
	return time.Duration(float64(l.Delay+l.Jitter) * float64(l.Delay+l.Jitter) / float64(4*l.Jitter))
}

// Link returns the link between two nodes.
func (g *Graph) Link(from, to ID) Link {
	node := &g.Nodes[from]
	if i := slices.Index(node.Neighbours, to); i >= 0 && i < len(node.Links) {
		return node.Links[i]
	}
	return Link{}
}

// Delay adds up the mean delays of a path's links.
func (g *Graph) Delay(path Path) (delay time.Duration) {
	for i := 1; i < len(path); i++ {
		delay += g.Link(path[i-1], path[i]).Mean()
	}
	return delay
}
