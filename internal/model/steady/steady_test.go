package steady_test

import (
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/match"
	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/steady"
	"github.com/veilhop/veilhop/internal/model/topology"
)

const ms = time.Millisecond

// Each end of a window keeps a guard of 2 ms.
func TestAWindowLeavesOutBothEndsOfASession(t *testing.T) {
	passage := steady.Passage{Settle: 98 * ms, Least: 5 * ms, Drain: 48 * ms}
	w := passage.Window(time.Second)
	if want := (steady.Window{From: 100 * ms, Until: 950 * ms, Least: 5 * ms, Drain: 50 * ms}); w != want {
		t.Errorf("got %+v, want %+v", w, want)
	}
	for length, want := range map[time.Duration]float64{time.Hour: 0.85, 650 * ms: 0.5, 120 * ms: 0} {
		if got := w.Within(length).Seconds(); got != want {
			t.Errorf("a session that ends after %v has a window of %v s, want %v", length, got, want)
		}
	}
	if needs := passage.Needs(); needs != 150*ms*10/9 {
		t.Errorf("a tenth of the session is left after %v", needs)
	}
}

func TestAWindowIsAWholeNumberOfPeriods(t *testing.T) {
	passage := steady.Passage{Settle: 98 * ms, Drain: 48 * ms, Period: 200 * ms}
	if got := passage.Window(time.Second).Seconds(); got != 0.8 {
		t.Errorf("got %v s, want four periods", got)
	}
	if got := passage.Window(passage.Needs()).Seconds(); got != 0.2 {
		t.Errorf("the shortest session has %v s, want one period", got)
	}
}

func lane(deadline time.Duration) lanes.Lane {
	return lanes.Lane{Rate: 1000, Schedule: schedule.Poisson, Policy: match.Strict(deadline)}
}

func TestAVisiblePathHasItsLinksAndItsMix(t *testing.T) {
	hops := lanes.Hops{{Link: topology.Link{Delay: 10 * ms, Jitter: ms}, Mix: match.Mix{Batch: 20 * ms}}, {Link: topology.Link{Delay: 30 * ms}}}
	layout := &lanes.Layout{Lanes: []lanes.Lane{lane(match.NoDeadline)}, Flows: []lanes.Flow{{Legs: []lanes.Leg{{Hops: hops}}}}}
	got := steady.Of(layout, make([]steady.Load, 1))
	if want := (steady.Passage{Least: 39 * ms, Drain: 61 * ms, Period: 20 * ms}); got.Flows[0] != want {
		t.Errorf("the flow has %+v, want %+v", got.Flows[0], want)
	}
	if want := (steady.Passage{Settle: 31 * ms, Period: 20 * ms}); got.Air != want {
		t.Errorf("the air has %+v, want %+v", got.Air, want)
	}
}

// At equal rates the backlog diffuses, and settles in 3·C·Δ²/π².
func TestACovertRelaySettlesWithTheSquareOfItsDeadline(t *testing.T) {
	for deadline, settle := range map[time.Duration]time.Duration{10 * ms: 30_400 * time.Microsecond, 100 * ms: 3040 * ms} {
		layout := &lanes.Layout{
			Lanes: []lanes.Lane{lane(match.NoDeadline), lane(deadline)},
			Flows: []lanes.Flow{{Legs: []lanes.Leg{{Lane: 0, Hops: lanes.Hops{{}}}, {Lane: 1, Hops: lanes.Hops{{}}}}}},
		}
		got := steady.Of(layout, []steady.Load{{}, {In: 1000, Wait: deadline.Seconds() / 2}}).Flows[0]
		if (got.Settle-settle).Abs() > settle/1000 || got.Drain != deadline {
			t.Errorf("at %v: got %+v, want it to settle in %v", deadline, got, settle)
		}
	}
}
