package streams

import "time"

// A feature is one thing that is measured of a stream, in each half of a session.
type feature int

const (
	packets feature = iota
	bytes
	firstAt
	shortGaps
	counterSkips
	copyGap
	answerTime
	longAnswerTime
	slowestAnswer
	features
)

// An aggregate says how the observations of a feature become one value.
type aggregate int

const (
	total aggregate = iota
	mean
	maximum
)

var featureKinds = [features]struct {
	name string
	aggregate
}{
	packets:        {"the number of packets", total},
	bytes:          {"the bytes", total},
	firstAt:        {"the time of the first packet", mean},
	shortGaps:      {"the share of short gaps", mean},
	counterSkips:   {"the skips of the clear counter", total},
	copyGap:        {"the gap between a cell's copies", mean},
	answerTime:     {"the time to answer", mean},
	longAnswerTime: {"the time to answer with a long packet", mean},
	slowestAnswer:  {"the slowest answer", maximum},
}

// A tally holds the observations of one stream in half a session.
type tally struct {
	// sum holds the largest observation for a feature whose aggregate is the maximum.
	sum   [features]float64
	count [features]int32
}

func (t *tally) observe(f feature, value float64) { t.combine(f, value, 1) }

func (t *tally) combine(f feature, sum float64, count int32) {
	if featureKinds[f].aggregate == maximum {
		t.sum[f] = max(t.sum[f], sum)
	} else {
		t.sum[f] += sum
	}
	t.count[f] += count
}

func (t *tally) merge(other *tally) {
	for f := range features {
		t.combine(f, other.sum[f], other.count[f])
	}
}

// value returns NaN for the mean of no observations.
func (t *tally) value(f feature) float32 {
	if featureKinds[f].aggregate == mean {
		return float32(t.sum[f] / float64(t.count[f]))
	}
	return float32(t.sum[f])
}

// shortGap is about the time that a host takes to wake a thread. Packets that are closer
// were sent in one go.
const shortGap = 50 * time.Microsecond

// shortness falls from 1 for no gap to 0 for shortGap and beyond.
func shortness(gap time.Duration) float64 {
	return max(0, 1-float64(gap.Abs())/float64(shortGap))
}
