package stream

import "sync/atomic"

// An Outlet is where a lane takes a Sender's payloads, from another thread and without a lock.
//
// Payloads that are full wait in a ring. The one that is still filling is on offer as a draft, which the
// sender takes back whenever it has more to add. So a cell leaves with all that had come by its epoch.
type Outlet struct {
	ring  *Ring
	draft []byte
	state atomic.Int32
	// fromDraft is the lane's own note of what it has claimed.
	fromDraft bool
}

// The states of the draft. The sender owns it while there is none and once it is taken.
const (
	noDraft = iota
	offered
	claimed
	taken
)

// Waiting reports whether there is a payload. Claim may still find none.
func (o *Outlet) Waiting() bool { return o.ring.Len() > 0 || o.state.Load() == offered }

// Claim returns the next payload, or nil. Any other is valid until Release, which must follow.
func (o *Outlet) Claim() []byte {
	o.fromDraft = o.ring.Len() == 0 && o.state.CompareAndSwap(offered, claimed)
	if o.fromDraft && o.ring.Len() == 0 {
		return o.draft
	}
	if o.fromDraft { // a newer draft, behind payloads that came in between
		o.fromDraft = false
		o.state.Store(offered)
	}
	if o.ring.Len() == 0 {
		return nil
	}
	payload, _ := o.ring.Peek()
	return payload
}

// Release says that the claimed payload has been used.
func (o *Outlet) Release() {
	if o.fromDraft {
		o.state.Store(taken)
	} else {
		o.ring.Pop()
	}
}
