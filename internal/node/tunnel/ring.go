// Package tunnel connects applications to flows. It splits and rejoins their
// datagrams, repairs losses, and carries replies back.
//
// One goroutine does all of it on a clock of its own, and meets the paced thread
// only in rings. So an application's datagram wakes nothing, and the paced thread
// never waits for a lock or for a block to be decoded.
package tunnel

import (
	"sync/atomic"

	"github.com/veilhop/veilhop/pkg/wire"
)

// A Ring passes payloads from one thread to one other.
type Ring struct {
	slots      []payload
	head, tail atomic.Uint64
}

type payload struct {
	length int
	bytes  [wire.MaxPayload]byte
}

func newRing(size int) *Ring { return &Ring{slots: make([]payload, size)} }

// release frees the slots of a ring that neither thread uses any more.
func (r *Ring) release() { r.slots = nil }

// Len returns the number of payloads that wait.
func (r *Ring) Len() int { return int(r.tail.Load() - r.head.Load()) }

// Put joins the given pieces into one payload, or returns false if the ring is full.
func (r *Ring) Put(pieces ...[]byte) bool {
	if r.Len() == len(r.slots) {
		return false
	}
	p := &r.slots[r.tail.Load()%uint64(len(r.slots))]
	p.length = 0
	for _, piece := range pieces {
		p.length += copy(p.bytes[p.length:], piece)
	}
	r.tail.Add(1)
	return true
}

// Peek returns the oldest payload, which is valid until Pop. The ring must not be empty.
func (r *Ring) Peek() []byte {
	p := &r.slots[r.head.Load()%uint64(len(r.slots))]
	return p.bytes[:p.length]
}

// Pop removes the oldest payload.
func (r *Ring) Pop() { r.head.Add(1) }
