package conductor

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/test/networks"
)

func TestSessionsFollowAStepOfTheWallClock(t *testing.T) {
	planned, err := experiment.Plan(t.Context(), networks.Parse(t, networks.Switch("covert: []")), plan.Chosen, func(string, int, int) {})
	if err != nil {
		t.Fatal(err)
	}
	for step, kept := range map[time.Duration]int{time.Millisecond: 10, time.Hour: 10, -1500 * time.Millisecond: 6} {
		synctest.Test(t, func(t *testing.T) {
			var ahead time.Duration
			e := experiment.New(planned, experiment.Design{Count: 10, Duration: time.Second})
			clock := wallClock{read: func(now time.Time) time.Time { return now.Add(ahead) }}
			for i := range 10 {
				if i == 5 {
					ahead = step
				}
				start, stepped := clock.at(time.Now())
				if start.Sub(time.Now().Add(ahead)).Abs() > maxOffset || (stepped != 0) != (i == 5 && step.Abs() > maxOffset) {
					t.Errorf("after a step of %v, session %d starts at %v and notes %v", step, i, start, stepped)
				}
				o, _ := e.Next()
				e.Ran(o, public.Inside{}, start, start.Add(time.Second))
				time.Sleep(time.Second)
			}
			for i, w := range e.Facts.Windows[1:] {
				if w.Start.Before(e.Facts.Windows[i].End) {
					t.Errorf("after a step of %v, sessions overlap", step)
				}
			}
			if len(e.Facts.Windows) != kept || len(e.Truth.Sessions) != kept {
				t.Errorf("after a step of %v, %d sessions can be analyzed; want %d", step, len(e.Facts.Windows), kept)
			}
		})
	}
}
