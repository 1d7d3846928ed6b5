package traffic

import (
	"slices"
	"time"
)

// A Span is a stretch of time, counted from the start of the first session.
type Span struct{ Start, End time.Duration }

// Between returns the sorted times from start up to end.
func Between(times []time.Duration, start, end time.Duration) []time.Duration {
	first, _ := slices.BinarySearch(times, start)
	last, _ := slices.BinarySearch(times, end)
	return times[first:last:last]
}
