//go:build linux

package core

import (
	"container/heap"
	"time"

	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/node/pacer"
	"github.com/veilhop/veilhop/pkg/wire"
)

// A passage is one cell's way through the node. Arrival is after the link's delay, and
// release after the mix's.
type passage struct {
	route            *route
	dummy            bool
	arrival, release time.Duration
}

// held is a heap of the cells that a link or a mix holds back, the earliest release first.
type held []*cell

func (h held) Len() int           { return len(h) }
func (h held) Less(i, j int) bool { return h[i].release < h[j].release }
func (h held) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *held) Push(c any)        { *h = append(*h, c.(*cell)) }

func (h *held) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}

func (h held) next() time.Duration {
	if len(h) == 0 {
		return schedule.Never
	}
	return h[0].release
}

// keep copies a cell into the pool. If that is full, it counts the loss and returns nil.
func (n *Node) keep(p passage, body *wire.Body) *cell {
	c := n.pool.get()
	if c == nil {
		n.lose(p, tally.QueueDrops)
		return nil
	}
	c.passage, c.body = p, *body
	return c
}

// release passes on a batch of the cells that are due, and reports whether more are.
func (n *Node) release(now time.Duration) (more bool) {
	for range pacer.Batch {
		if n.held.next() > now {
			return false
		}
		c := heap.Pop(&n.held).(*cell)
		n.pass(c.passage, &c.body)
		n.pool.put(c)
	}
	return true
}

// lose counts a lost cell, unless it is a dummy.
func (n *Node) lose(p passage, cause tally.Counter) {
	if !p.dummy {
		n.counts.Count(cause)
	}
}

func (n *Node) drop(c *cell, cause tally.Counter) {
	n.lose(c.passage, cause)
	n.pool.put(c)
}
