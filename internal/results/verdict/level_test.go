package verdict_test

import (
	"flag"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/results/verdict"
	"github.com/veilhop/veilhop/test/networks"
	"github.com/veilhop/veilhop/test/trials"
)

var (
	firstNetwork  = flag.Int("first", 0, "the seed of the first random network")
	levelNetworks = flag.Int("level-networks", 24, "the networks of TestSlowTheLevelHoldsForEachNetwork")
	levelSeeds    = flag.Int("level-seeds", 12, "its runs of each")
)

// honestNetwork takes turns among long chains, meshes of many flows for each adversary, and any keys at all.
func honestNetwork(seed int) string {
	switch seed % 3 {
	case 0:
		return networks.RandomChain(uint64(seed))
	case 1:
		options := networks.Options{Adversary: networks.Adversaries[seed/3%len(networks.Adversaries)], Fewest: 1, Most: 6, Demands: 20, Regular: true}
		return networks.Unlisted(networks.RandomMesh(uint64(seed), options))
	}
	return strings.Replace(networks.Random(uint64(seed)), "epochs: pooled\n", "", 1)
}

// A level that holds only on average would let one network be called a leak in most of its runs.
func TestSlowTheLevelHoldsForEachNetwork(t *testing.T) {
	const level, mostLeaks = 0.002, 2
	var mutex sync.Mutex
	var redrawn, plain []float64
	leaks, worst := 0, 0
	t.Cleanup(func() {
		t.Log("redrawing:", trials.CheckLevel(t, redrawn))
		t.Log("independence:", trials.CheckLevel(t, plain))
		t.Logf("%d of %d runs were called a leak, and at most %d of one network", leaks, len(redrawn), worst)
		if (distuv.Binomial{N: float64(len(redrawn)), P: level}).Survival(float64(leaks-1)) < 0.01 {
			t.Fail()
		}
	})
	for seed, planned := *firstNetwork, 0; planned < *levelNetworks; seed++ {
		source := honestNetwork(seed)
		p := trials.PlanUnlessRefused(t, source, trials.RoughEpochs)
		if p == nil {
			continue
		}
		planned++
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			own := 0
			for run := range *levelSeeds {
				sessions, length := []experiment.Count{10, 1, 24}[seed/3%3], []time.Duration{time.Second, 5 * time.Second, 500 * time.Millisecond}[seed/3%3]
				j := verdict.Test(trials.Simulate(t, p, sessions, length, uint64(1000*seed+run)).Analyze(t), 1)
				mutex.Lock()
				redrawn = append(redrawn, j.Verdict.P)
				if j.Verdict.NoContrast != nil {
					plain = append(plain, j.Verdict.NoContrast.P)
				}
				if j.Fired() {
					own++
					leaks++
					worst = max(worst, own)
					t.Logf("run %d: p = %.2g, and without contrast %+v", run, j.Verdict.P, j.Verdict.NoContrast)
				}
				mutex.Unlock()
			}
			if own > mostLeaks {
				t.Errorf("%d of %d honest runs were called a leak:\n%s", own, *levelSeeds, source)
			}
		})
	}
}
