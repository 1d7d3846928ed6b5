package independence_test

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/learner"
	"github.com/veilhop/veilhop/internal/eavesdrop/measure"
	"github.com/veilhop/veilhop/internal/results/independence"
	"github.com/veilhop/veilhop/test/networks"
	"github.com/veilhop/veilhop/test/trials"
)

// test moves a share of a relay's cells to just after its source's.
func test(t *testing.T, share float64, oneHost bool) *independence.Outcome {
	r := trials.Quick(t, networks.Single(1000, "deadline: 4ms", "covert: [B]"), 1, 10*time.Second)
	reading := r.AtRelays(t, trials.Move(share, 40*time.Microsecond)).Analyze(t).Result.Reading
	reading.Meter.All[0].OneHost = oneHost
	return independence.Run(reading.Meter, []independence.Hop{{Hop: measure.Hop{Recording: reading.Sessions[0].Recording}, Role: learner.IntoRelay}})
}

func TestAnHonestHopIsNamedAndPasses(t *testing.T) {
	o := test(t, 0, false)
	if fmt.Sprint(o.Summary.Hops) != "[[S B]]" || o.Summary.P < 0.01 || len(o.Dependent()) > 0 || o.Coupling(nil, false) != nil {
		t.Errorf("got %+v and %v", o.Summary, o.Dependent())
	}
}

func TestADependenceIsALeakUnlessOneHostCanExplainIt(t *testing.T) {
	if found := test(t, 0.03, false).Dependent(); len(found) != 1 || found[0].To != "B" || found[0].LagHigh > 70e-6 {
		t.Errorf("between hosts: got %v", found)
	}
	within := test(t, 0.03, true)
	if c := within.Coupling(nil, false); len(within.Dependent()) > 0 || within.Unsettled() != nil || c == nil || math.Abs(c.Share-0.03) > 0.01 {
		t.Errorf("within the bound: got %v and %+v", within.Dependent(), c)
	}
	if beyond := test(t, 0.1, true); len(beyond.Dependent()) != 1 || beyond.Summary.HostBound != independence.HostBound {
		t.Errorf("beyond the bound: got %+v", beyond.Summary)
	}
}
