package experiment_test

import (
	"flag"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/veilhop/veilhop/internal/files/netfile"
	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/networks"
	"github.com/veilhop/veilhop/test/trials"
)

var (
	first   = flag.Int("first", 0, "the seed of the first random network")
	randoms = flag.Int("networks", 40, "the number of random networks")
)

func TestAnyNetworkIsRefusedOrDoesAsPlanned(t *testing.T) {
	var refused, unclean, leaks atomic.Int64
	t.Cleanup(func() {
		if t.Logf("of %d, %d were refused and %d had no clean verdict", *randoms, refused.Load(), unclean.Load()); 5*int(refused.Load()) > 2**randoms+5 {
			t.Error("too few networks were tried")
		}
		if t.Logf("%d were called a leak", leaks.Load()); (distuv.Binomial{N: float64(*randoms), P: 0.002}).Survival(float64(leaks.Load()-1)) < 0.01 {
			t.Fail()
		}
	})
	for seed := *first; seed < *first+*randoms; seed++ {
		t.Run(strconv.Itoa(seed), func(t *testing.T) {
			t.Parallel()
			source := networks.Random(uint64(seed))
			var p *experiment.Planned
			file, err := netfile.Parse("net.yaml", []byte(source))
			if err == nil {
				p, err = experiment.PlanWith(plan.NewPlanner(file.Network).Roughly(300_000), file, plan.Chosen)
			}
			if err != nil {
				refused.Add(1)
				t.Log("refused:", err)
				return
			}
			trials.CheckPlan(t, p)
			s := trials.Simulate(t, p, 40, max(time.Second, 2*trials.Needs(t, p)), uint64(seed)).Summarize(t)
			if trials.CheckRun(t, p, s, trials.Room{Share: 0.015, Delay: 120 * time.Microsecond}) {
				leaks.Add(1)
			}
			if t.Failed() {
				t.Log("\n" + source)
			} else if s.Verdict.Result != summary.NoLeak {
				unclean.Add(1)
				t.Log("unclean:", s.Verdict.Reason, s.Verdict.Missing)
			}
		})
	}
}
