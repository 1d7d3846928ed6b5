package pacer

import "time"

// wallOrigin returns the Unix time, in nanoseconds, of a monotonic clock's zero. Read
// gives both clocks in turn, and can be preempted in between, so it is tried a few
// times. On a slow clock source no try is quick, and the quickest must do.
func wallOrigin(now func() time.Duration, read func() (wall int64, since time.Duration)) (origin int64) {
	const tries, quick = 4, 5 * time.Microsecond
	quickest := time.Duration(1<<63 - 1)
	for i := 0; i < tries && quickest >= quick; i++ {
		before := now()
		if wall, since := read(); since-before < quickest {
			origin, quickest = wall-int64(since), since-before
		}
	}
	return origin
}
