package parity_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"regexp"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/planner/parity"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/planner/predict"
	"github.com/veilhop/veilhop/internal/planner/sim"
	"github.com/veilhop/veilhop/test/networks"
)

func sized(t *testing.T, source string) (*predict.Outcome, error) {
	n := networks.Parse(t, source)
	planner := plan.NewPlanner(n.Network)
	o, err := planner.Evaluate(networks.Draw(n.Network, 0))
	if err != nil {
		t.Fatal(err)
	}
	return o, planner.SizeCodes(o)
}

// fatesOf uses another seed than the planner, so the code meets losses that it
// was not sized on.
func fatesOf(o *predict.Outcome, cells float64) []sim.Fate {
	fates := make(sim.Fates, len(o.Flows))
	sim.Run(o.Layout, sim.Session{Duration: time.Duration(cells/o.Flows[0].Sent) * time.Second, Random: rand.New(rand.NewPCG(7, 7)), Observe: func(e sim.Epoch) time.Duration {
		fates.Record(o.Layout, e, e.At)
		return e.At
	}})
	return fates[0]
}

func TestBurstsNeedMoreParityThanIndependentLosses(t *testing.T) {
	o, _ := sized(t, networks.Single(1000, "deadline: 10ms", "covert: [B]"))
	trace := parity.NewTrace(o.Flows[0].Sent, fatesOf(o, 4e6), 0, rand.New(rand.NewPCG(1, 1)))
	if _, failed := trace.Residual(128-23, 23); math.Abs(failed-0.093) > 0.004 {
		t.Errorf("with 23 parity cells %.4f of the blocks fail, want 0.093", failed)
	}
	m := 23
	for _, failed := trace.Residual(128-m, m); failed > 0.001; _, failed = trace.Residual(128-m, m) {
		m++
	}
	if m < 43 || m > 45 {
		t.Errorf("0.1 %% block failure needs %d parity cells, want 44", m)
	}
}

func TestDefaultsHoldOverAMillionDatagrams(t *testing.T) {
	for name, source := range map[string]string{
		"10 %":       networks.Single(1000, "deadline: 9ms", "covert: [B]", "fec: on"),
		"20 %":       networks.Single(1000, "deadline: 4ms", "covert: [B]", "fec: on"),
		"two relays": "{rate: 1000, deadline: 10ms, links: {S: [R], R: [B], B: [D]}, sessions: permutations, covert: [R, B], fec: on}",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			o, err := sized(t, source)
			if err != nil {
				t.Fatal(err)
			}
			k, m := o.Codes[0].Block()
			stats, err := parity.Replay(&o.Codes[0], fatesOf(o, 1.05e6*float64(k+m)/float64(k)))
			residual := float64(stats.Lost) / float64(stats.Lost+stats.Delivered)
			t.Logf("raw loss %.3f, code %d+%d, residual %.5f of %d", o.Codes[0].Channel.Loss, k, m, residual, stats.Lost+stats.Delivered)
			if err != nil || stats.Delivered < 1e6 || stats.Repaired < 5e4 || residual > 0.001 {
				t.Errorf("%+v, %v", stats, err)
			}
		})
	}
}

func TestRefusalOffersWishesThatCanBeMet(t *testing.T) {
	network := func(fec string) string { return networks.Single(1000, "deadline: 4ms", "covert: [B]", fec) }
	for wish, offers := range map[string]int{"fec: {latency: 20ms}": 2, "fec: {residual_loss: 0.000001}": 1} {
		_, err := sized(t, network(wish))
		offered := regexp.MustCompile(`fec: \{.*?\}`).FindAllString(fmt.Sprint(err), -1)
		if len(offered) != offers {
			t.Fatalf("%s: got %v", wish, err)
		}
		for _, offer := range offered {
			if _, err := sized(t, network(offer)); err != nil {
				t.Errorf("the offer is refused too: %v", err)
			}
		}
	}
}

func TestLinkLossAddsParity(t *testing.T) {
	clean, _ := sized(t, networks.Single(1000, "deadline: 4ms", "covert: []", "fec: on"))
	lossy, _ := sized(t, networks.Single(1000, "deadline: 4ms", "covert: []", "fec: {link_loss: 0.05}"))
	if a, b := clean.Codes[0].Goodput(), lossy.Codes[0].Goodput(); a < 970 || b > 870 || b < 780 {
		t.Errorf("goodput is %.0f on clean links and %.0f on two that lose 5 %%", a, b)
	}
}
