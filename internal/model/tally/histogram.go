package tally

import (
	"encoding/base64"
	"encoding/binary"
	"errors"
	"math"
	"math/bits"
	"sync/atomic"
	"time"
)

// Buckets are 32 ns wide up to 2 µs. From there each doubling is cut into 32, up to 69 s.
// A quantile lies in the right bucket, so it is off by at most a 32nd, and by far less
// where the durations are spread over the bucket.
const (
	unitShift  = 5
	octaveBits = 5
	perOctave  = 1 << octaveBits
	buckets    = 27 * perOctave
)

func bucketOf(d time.Duration) int {
	units := uint64(max(d, 0)) >> unitShift
	shift := max(bits.Len64(units)-1-octaveBits, 0)
	return min(shift*perOctave+int(units>>shift), buckets-1)
}

// lowerEdge returns the least duration in bucket i.
func lowerEdge(i int) time.Duration {
	shift := max(i/perOctave-1, 0)
	return time.Duration(i-shift*perOctave) << (shift + unitShift)
}

// A Histogram of durations.
type Histogram struct {
	Buckets Buckets       `json:"buckets"`
	Sum     time.Duration `json:"sum"`
}

// Buckets are a histogram's counts. As text they are varints in base64, since every
// report is padded to the longest that they can be.
type Buckets [buckets]uint64

// MarshalText implements encoding.TextMarshaler.
func (b Buckets) MarshalText() ([]byte, error) {
	var packed []byte
	for _, count := range &b {
		packed = binary.AppendUvarint(packed, count)
	}
	return base64.StdEncoding.AppendEncode(nil, packed), nil
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (b *Buckets) UnmarshalText(text []byte) error {
	packed, err := base64.StdEncoding.AppendDecode(nil, text)
	if err != nil {
		return err
	}
	for i := range b {
		count, length := binary.Uvarint(packed)
		if length <= 0 {
			return errors.New("a histogram has too few buckets")
		}
		b[i], packed = count, packed[length:]
	}
	if len(packed) > 0 {
		return errors.New("a histogram has too many buckets")
	}
	return nil
}

// Count returns the number of durations.
func (h *Histogram) Count() uint64 {
	var n uint64
	for _, count := range &h.Buckets {
		n += count
	}
	return n
}

// Mean returns the exact mean, or zero for an empty histogram.
func (h *Histogram) Mean() time.Duration { return h.Sum / time.Duration(max(h.Count(), 1)) }

// Rank returns the place, from 1, of a quantile among so many sorted values: the nearest-rank method.
func Rank(level float64, count uint64) uint64 {
	const rounding = 1e-9 // 0.55 × 100 is a little over 55
	return max(uint64(math.Ceil(level*float64(count)-rounding)), 1)
}

// Quantile takes the durations of a bucket as evenly spread. It is zero for an empty histogram.
func (h *Histogram) Quantile(level float64) time.Duration {
	rank := Rank(level, h.Count())
	for i, count := range &h.Buckets {
		if rank <= count {
			within := (float64(rank) - 0.5) / float64(count)
			return lowerEdge(i) + time.Duration(within*float64(lowerEdge(i+1)-lowerEdge(i)))
		}
		rank -= count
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
