package parity_test

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"regexp"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/parity"
	"github.com/veilhop/veilhop/internal/planner/predict"
	"github.com/veilhop/veilhop/internal/planner/sim"
	"github.com/veilhop/veilhop/test/networks"
)

func sized(t *testing.T, source string) (*predict.Outcome, error) {
	n := networks.Parse(t, source)
	planner := predict.New(n.Network)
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

func TestSlowBurstsNeedMoreParityThanIndependentLosses(t *testing.T) {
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

func TestSlowDefaultsHoldOverAMillionDatagrams(t *testing.T) {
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

func TestSlowRefusalOffersWishesThatCanBeMet(t *testing.T) {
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

// bursts returns cells that leave every millisecond, of which the first few in each hundred are lost.
func bursts(length int) (fates []sim.Fate) {
	for i := range 70_000 {
		fate := sim.Fate{Sent: time.Duration(i) * time.Millisecond, Arrived: time.Duration(i+2) * time.Millisecond}
		if i%100 < length {
			fate.Arrived = sim.Lost
		}
		fates = append(fates, fate)
	}
	return fates
}

func traceOf(fates []sim.Fate) *parity.Trace {
	return parity.NewTrace(1000, fates, 0, rand.New(rand.NewPCG(1, 1)))
}

func TestABlockFailsWhenItLosesMoreThanItsParity(t *testing.T) {
	trace := traceOf(bursts(5))
	// Of the hundred places where a block of 20 can start, 16 hold a whole burst.
	_, failed := trace.Residual(16, 4)
	lost, _ := trace.Residual(15, 5)
	if math.Abs(failed-0.16) > 0.001 || lost != 0 || trace.Channel.Loss != 0.05 {
		t.Errorf("%.3f of the blocks fail with 4 parity cells, %g is lost with 5, and the path loses %g", failed, lost, trace.Channel.Loss)
	}
}

func TestASizedCodeRepairsEveryBurst(t *testing.T) {
	code, err := traceOf(bursts(5)).Size(topology.Repair{ResidualLoss: 0.001, Latency: 80 * time.Millisecond})
	if err != nil {
		t.Fatal(err)
	}
	// 8 ms go to the lookahead and 11.7 to the parity. In the other 60.3, 53 cells are sent with a standard deviation to spare.
	data, parityCells := code.Block()
	stats, err := parity.Replay(&code, bursts(5))
	if data != 53 || parityCells != 5 || err != nil || stats.Lost != 0 || stats.Repaired < 3000 {
		t.Errorf("the code is %d+%d, and gives %+v, %v", data, parityCells, stats, err)
	}
}

func TestJoinedOffersHoldForBothPaths(t *testing.T) {
	traces := []*parity.Trace{traceOf(bursts(5)), traceOf(bursts(12))}
	var joined *parity.Shortfall
	for _, trace := range traces {
		_, err := trace.Size(topology.Repair{ResidualLoss: 0.001, Latency: 10 * time.Millisecond})
		short, ok := errors.AsType[*parity.Shortfall](err)
		if !ok {
			t.Fatalf("got %v", err)
		}
		joined = joined.Join(short)
	}
	for _, trace := range traces {
		for _, offer := range []topology.Repair{joined.Slower, joined.Looser} {
			_, err := trace.Size(offer)
			if !offer.On() || err != nil {
				t.Errorf("%+v: %v", offer, err)
			}
		}
	}
}
