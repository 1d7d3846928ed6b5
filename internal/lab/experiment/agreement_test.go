package experiment_test

import (
	"flag"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/networks"
	"github.com/veilhop/veilhop/test/trials"
)

var (
	first   = flag.Int("first", 0, "the seed of the first random network")
	randoms = flag.Int("networks", 60, "the number of random networks in TestSlowAnyNetworkIsRefusedOrDoesAsPlanned")
)

const quickNetworks = 10

func TestAnyNetworkIsRefusedOrDoesAsPlanned(t *testing.T) { tryNetworks(t, 0, quickNetworks) }

func TestSlowAnyNetworkIsRefusedOrDoesAsPlanned(t *testing.T) {
	tryNetworks(t, max(*first, quickNetworks), *randoms)
}

func tryNetworks(t *testing.T, first, count int) {
	var refused, unclean, leaks atomic.Int64
	t.Cleanup(func() {
		t.Logf("of %d, %d were refused, %d were called a leak, and %d needed their advice", count, refused.Load(), leaks.Load(), unclean.Load())
		if 4*int(refused.Load()) > count+4 || 5*int(unclean.Load()) > count+5 {
			t.Error("too few networks were clean at once")
		}
		if (distuv.Binomial{N: float64(count), P: 0.002}).Survival(float64(leaks.Load()-1)) < 0.01 {
			t.Error("that is more leaks than chance gives")
		}
	})
	for seed := first; seed < first+count; seed++ {
		t.Run(strconv.Itoa(seed), func(t *testing.T) {
			t.Parallel()
			source := networks.Random(uint64(seed))
			p := trials.PlanUnlessRefused(t, source, 300_000)
			if p == nil {
				refused.Add(1)
				return
			}
			trials.CheckPlan(t, p)
			length := max(time.Second, 2*trials.Needs(t, p))
			s := trials.Simulate(t, p, 40, length, uint64(seed)).Summarize(t)
			if trials.CheckRun(t, p, s, trials.Room{Share: 0.015, Delay: 120 * time.Microsecond}) {
				leaks.Add(1)
			}
			if s.Verdict.Result != summary.NoLeak && s.Verdict.Result != summary.Leak {
				unclean.Add(1)
				followAdvice(t, source, s.Verdict, length, uint64(seed))
			}
			if t.Failed() {
				t.Log("\n" + source)
			}
		})
	}
}

// followAdvice holds a verdict that is not clean to its word. A simulation's capture is whole, so it can only
// lack time, or have periodic channels that cannot be tested.
func followAdvice(t *testing.T, source string, v *summary.Verdict, length time.Duration, seed uint64) {
	t.Helper()
	advice := v.Reason + strings.Join(v.Missing, "\n")
	sessions := experiment.Count(40)
	switch {
	case strings.Contains(advice, "test one set of nodes"):
		source = strings.ReplaceAll(source, "known: false", "known: true")
	case strings.Contains(advice, "raise --sessions") && strings.Contains(source, "lasting"):
		sessions *= 8
	case strings.Contains(advice, "schedule: {erlang: 16}"):
		source = strings.ReplaceAll(source, "periodic", "{erlang: 16}")
	case !strings.Contains(advice, "longer --duration"):
		t.Errorf("%s: %s %q", v.Result, v.Reason, v.Missing)
		return
	}
	p := trials.PlanRoughly(t, source)
	then := trials.Simulate(t, p, sessions, 8*length, seed).Summarize(t).Verdict
	if then.Result != summary.NoLeak && (!p.Pooled || then.Result != summary.Leak) {
		t.Errorf("%s, and after its advice %s: %s %q", v.Result, then.Result, then.Reason, then.Missing)
	}
}
