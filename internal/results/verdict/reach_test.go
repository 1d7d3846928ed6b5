package verdict_test

import (
	"flag"
	"fmt"
	"math"
	"sync/atomic"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/networks"
	"github.com/veilhop/veilhop/test/trials"
)

var reachNetworks = flag.Int("reach-networks", 20, "the networks of TestSlowTheAttackerReachesThePlan")

func TestSlowTheAttackerReachesThePlan(t *testing.T) {
	var missed, unclean atomic.Int64
	t.Cleanup(func() {
		t.Logf("of %d networks, %d were not within 0.05 of their plan, and %d had no clean verdict", *reachNetworks, missed.Load(), unclean.Load())
		if 20*int(missed.Load()) > *reachNetworks {
			t.Fail()
		}
	})
	for seed := *firstNetwork; seed < *firstNetwork+*reachNetworks; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			source := networks.RandomMesh(uint64(seed), networks.Options{Adversary: networks.HearsAll, Fewest: 1, Most: 4, Demands: 16, Fair: true})
			if seed%4 > 0 {
				source = networks.Unlisted(source)
			}
			a, v := simulate(t, trials.PlanRoughly(t, source), 10, 10*time.Second, uint64(seed)).score(t)
			if v.Result != summary.NoLeak {
				unclean.Add(1)
				t.Log(v.Reason, v.Missing)
			}
			if math.Abs(a.Measured-a.Planned) > 0.05 {
				missed.Add(1)
				t.Logf("measured %.3f for %.3f:\n%s", a.Measured, a.Planned, source)
			}
		})
	}
}
