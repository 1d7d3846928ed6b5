package stream

import (
	"sync/atomic"
	"time"

	"github.com/veilhop/veilhop/pkg/wire"
)

// A Ring passes payloads from one thread to one other.
type Ring struct {
	slots      []slot
	head, tail atomic.Uint64
}

type slot struct {
	at     time.Duration
	length int
	bytes  [wire.MaxPayload]byte
}

// NewRing returns a ring for so many payloads.
func NewRing(size int) *Ring { return &Ring{slots: make([]slot, size)} }

// Free gives up the slots of a ring that neither thread uses any more.
func (r *Ring) Free() { r.slots = nil }

// Len returns the number of payloads that wait.
func (r *Ring) Len() int { return int(r.tail.Load() - r.head.Load()) }

// Put joins the given parts into one payload, which keeps a time. It returns false if the ring is full.
func (r *Ring) Put(at time.Duration, parts ...[]byte) bool {
	if r.Len() >= len(r.slots) {
		return false
	}
	s := &r.slots[r.tail.Load()%uint64(len(r.slots))]
	s.at, s.length = at, 0
	for _, part := range parts {
		s.length += copy(s.bytes[s.length:], part)
	}
	r.tail.Add(1)
	return true
}

// Peek returns the oldest payload, which is valid until Pop, and its time. The ring must not be empty.
func (r *Ring) Peek() (payload []byte, at time.Duration) {
	s := &r.slots[r.head.Load()%uint64(len(r.slots))]
	return s.bytes[:s.length], s.at
}

// Pop removes the oldest payload.
func (r *Ring) Pop() { r.head.Add(1) }
