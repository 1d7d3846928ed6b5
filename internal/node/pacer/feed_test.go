package pacer

import (
	"slices"
	"testing"
	"time"
)

func TestMessagesMoveNoEpoch(t *testing.T) {
	epochs := []time.Duration{ms, ms + 30*us, ms + 200*us, 2 * ms, 50 * ms}
	for _, loose := range []bool{false, true} {
		for _, oversleep := range []time.Duration{0, 40 * us, 200 * us, 400 * us} {
			run := func(due int) *rig {
				r := newRig(epochs...)
				r.agenda.Feeds, r.agenda.Loose, r.oversleep, r.due = true, loose, oversleep, due
				r.run()
				return r
			}
			idle := run(0)
			if !loose && oversleep <= 40*us && !slices.Equal(idle.sent, epochs) {
				t.Errorf("with timers %v late, cells left at %v", oversleep, idle.sent)
			}
			for _, due := range []int{1, 500, 1e9} {
				if busy := run(due); !slices.Equal(busy.sent, idle.sent) {
					t.Errorf("loose %v, timers %v late: cells left at %v with %d messages, and at %v with none", loose, oversleep, busy.sent, due, idle.sent)
				}
			}
		}
	}
}

func TestEveryEpochIsFedUnlessTheOneBeforeLeftNoTime(t *testing.T) {
	r := newRig(ms, ms+30*us, ms+200*us, 50*ms)
	r.agenda.Feeds, r.due = true, 1e9
	r.run()
	if want := []time.Duration{ms, ms + 200*us, 50 * ms}; !slices.Equal(r.fed, want) {
		t.Errorf("fed for %v, want %v", r.fed, want)
	}
}

func TestAThreadThatWakesLateStillFeeds(t *testing.T) {
	r := newRig(ms, 3*ms)
	r.agenda.Feeds, r.due, r.oversleep = true, 1e9, 400*us
	r.run()
	if len(r.sent) != 2 || !slices.Equal(r.fed, r.sent) {
		t.Errorf("fed for %v, and sent at %v", r.fed, r.sent)
	}
}
