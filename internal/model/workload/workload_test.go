package workload

import (
	"testing"
	"time"
)

func TestARecordingHasTurnsAndACycle(t *testing.T) {
	const ms = time.Millisecond
	r := Recording{{Bytes: 10}, {At: 20 * ms, Bytes: 500, Direction: Back}, {At: 20 * ms, Bytes: 500, Direction: Back}, {At: 60 * ms, Bytes: 30}}
	if r.Turns() != [2]uint64{2, 1} || r.EndOfTurn(1) != 3 {
		t.Errorf("turns %v, and the second ends at %d", r.Turns(), r.EndOfTurn(1))
	}
	looped := Traffic{Library: &Library{Recordings: []Recording{r}}}
	if looped.Cycle(r) != 80*ms || looped.Rate(Back) != 25 || looped.ByteRate(Forth) != 500 {
		t.Errorf("a cycle of %v, with %g replies and %g bytes forth in a second", looped.Cycle(r), looped.Rate(Back), looped.ByteRate(Forth))
	}
	if paused := (Traffic{Pause: time.Second}); paused.Cycle(r) != 1060*ms || looped.Cycle(r[:1]) != time.Second {
		t.Errorf("cycles of %v and %v", paused.Cycle(r), looped.Cycle(r[:1]))
	}
}
