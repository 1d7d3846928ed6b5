package peer

import (
	"context"
	"math/rand/v2"
	"time"
)

const (
	// Retry is the first pause between attempts to connect.
	Retry        = 100 * time.Millisecond
	longestRetry = time.Second
	// An attempt may take from firstDial to longestDial.
	firstDial, longestDial = time.Second, 4 * time.Second
)

// A Backoff spaces the attempts to connect to one peer, so that a host that is busy
// starting many nodes is not kept busy by their retries.
type Backoff struct{ failures int }

// Reset is for a success.
func (b *Backoff) Reset() { b.failures = 0 }

// Limit returns a context for one attempt.
func (b *Backoff) Limit(ctx context.Context, grace time.Duration) (context.Context, context.CancelFunc) {
	return context.WithTimeout(ctx, grace+min(firstDial+time.Duration(b.failures)*firstDial/4, longestDial))
}

// Wait pauses after a failure, and reports whether ctx is still live.
func (b *Backoff) Wait(ctx context.Context) bool {
	pause := min(Retry<<min(b.failures, 4), longestRetry)
	b.failures++
	return Pause(ctx, pause/2+rand.N(pause/2)) && Await(ctx, Slot)
}
