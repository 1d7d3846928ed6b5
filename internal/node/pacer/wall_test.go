package pacer

import (
	"testing"
	"time"
)

func TestWallOriginEndsOnASlowClock(t *testing.T) {
	const origin, reading = 1e18, 20 * time.Microsecond
	var clock time.Duration
	reads := 0
	got := wallOrigin(func() time.Duration { clock += reading; return clock }, func() (int64, time.Duration) {
		wall := origin + int64(clock)
		if reads++; reads != 2 {
			clock += time.Second // preempted
		}
		clock += reading
		return wall, clock
	})
	if off := time.Duration(got - origin); off.Abs() > reading || reads > 4 {
		t.Errorf("off by %v after %d reads", off, reads)
	}
}
