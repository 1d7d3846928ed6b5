package match

import (
	"math/rand/v2"
	"time"

	"github.com/veilhop/veilhop/internal/model/schedule"
)

// A Mix is the baseline that the paper argues against: a relay that holds each cell
// back, but sends no more and no fewer than it gets. The zero value forwards at once.
type Mix struct {
	// Exponential is the mean of an independent delay for each cell.
	Exponential time.Duration `json:"exponential,omitzero"`
	// Batch is the time between flushes of all that waits.
	Batch time.Duration `json:"batch,omitzero"`
}

// shuffleSpan is the spread of a batch, which puts its cells into random order.
const shuffleSpan = 256 * time.Nanosecond

// Release returns when a cell leaves. Batches are flushed at phase, and every Batch from there.
func (m Mix) Release(arrival, phase time.Duration, rng *rand.Rand) time.Duration {
	switch {
	case m.Exponential > 0:
		return arrival + time.Duration(rng.ExpFloat64()*float64(m.Exponential))
	case m.Batch > 0:
		return schedule.Grid{Tick: m.Batch, Phase: phase}.End(arrival) + time.Duration(rng.Int64N(int64(shuffleSpan)))
	}
	return arrival
}

// Mean returns the mean time for which a cell is held.
func (m Mix) Mean() time.Duration { return m.Exponential + m.Batch/2 }

// Longest returns a time for which fewer than one cell in a thousand is held.
func (m Mix) Longest() time.Duration { return 7*m.Exponential + m.Batch }
