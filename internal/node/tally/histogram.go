package tally

import (
	"math/bits"
	"sync/atomic"
	"time"
)

// Buckets are 128 ns wide up to 2 µs. From there each doubling is cut into
// eight, up to 69 s, so a quantile is off by at most a sixteenth.
const (
	unitShift = 7
	perOctave = 8
	buckets   = 27 * perOctave
)

func bucketOf(d time.Duration) int {
	units := uint64(max(d, 0)) >> unitShift
	shift := max(bits.Len64(units)-4, 0)
	return min(shift*perOctave+int(units>>shift), buckets-1)
}

// lowerEdge returns the least duration in bucket i.
func lowerEdge(i int) time.Duration {
	shift := max(i/perOctave-1, 0)
	return time.Duration(i-shift*perOctave) << (shift + unitShift)
}

// A Histogram of durations.
type Histogram struct {
	Buckets [buckets]uint64 `json:"buckets"`
	Sum     time.Duration   `json:"sum"`
}

// Count returns the number of durations.
func (h *Histogram) Count() uint64 {
	var n uint64
	for _, count := range h.Buckets {
		n += count
	}
	return n
}

// Mean returns the exact mean, or zero for an empty histogram.
func (h *Histogram) Mean() time.Duration { return h.Sum / time.Duration(max(h.Count(), 1)) }

// Quantile interpolates within a bucket. It is zero for an empty histogram.
func (h *Histogram) Quantile(q float64) time.Duration {
	rank := q * float64(h.Count())
	for i, count := range h.Buckets {
		if count > 0 && rank <= float64(count) {
			return lowerEdge(i) + time.Duration(rank/float64(count)*float64(lowerEdge(i+1)-lowerEdge(i)))
		}
		rank -= float64(count)
	}
	return 0
}

// Below counts the durations under limit. It is exact if limit is a power of
// two nanoseconds.
func (h *Histogram) Below(limit time.Duration) uint64 {
	var n uint64
	for _, count := range h.Buckets[:bucketOf(limit)] {
		n += count
	}
	return n
}

func (h *Histogram) addSince(base, now *Histogram) {
	for i := range h.Buckets {
		h.Buckets[i] += now.Buckets[i] - base.Buckets[i]
	}
	h.Sum += now.Sum - base.Sum
}

// LiveHistogram is a Histogram that is still counting.
type LiveHistogram struct {
	buckets [buckets]atomic.Uint64
	sum     atomic.Int64
}

// Observe adds a duration.
func (l *LiveHistogram) Observe(d time.Duration) {
	l.buckets[bucketOf(d)].Add(1)
	l.sum.Add(int64(d))
}

// Snapshot returns the counts so far.
func (l *LiveHistogram) Snapshot() Histogram {
	h := Histogram{Sum: time.Duration(l.sum.Load())}
	for i := range h.Buckets {
		h.Buckets[i] = l.buckets[i].Load()
	}
	return h
}
