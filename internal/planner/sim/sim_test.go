package sim_test

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/steady"
	"github.com/veilhop/veilhop/internal/planner/sim"
	"github.com/veilhop/veilhop/test/networks"
)

func layoutOf(t *testing.T, source string) *lanes.Layout {
	t.Helper()
	n := networks.Parse(t, source)
	l, err := lanes.NewBuilder(n.Graph).Build(&n.Prior.Entries()[0], n.Covert)
	if err != nil {
		t.Fatal(err)
	}
	return l
}

func session(duration time.Duration) sim.Session {
	return sim.Session{Duration: duration, Random: rand.New(rand.NewPCG(1, 2))}
}

// periodic has S send every 10 ms from 2 ms on, and B every 20 ms from 5 ms on. So B relays the cells
// of 2, 22, 42, 62 and 82 ms after 3 ms each, and the others would have to wait for 13 ms.
func periodic(t *testing.T) (*lanes.Layout, sim.Session) {
	s, phases := session(100*time.Millisecond), []float64{0.25, 0.2} // B sorts first
	s.Phase = func() (phase float64) {
		phase, phases = phases[0], phases[1:]
		return phase
	}
	return layoutOf(t, networks.Single(100, "rate: 50, deadline: 4ms", "covert: [B]", "schedule: periodic")), s
}

func TestEveryCellIsAccountedFor(t *testing.T) {
	result := sim.Run(periodic(t))
	relay, flow := result.Lanes[0], result.Flows[0]
	if relay.In != 10 || relay.Relayed != 5 || relay.Expired != 4 || relay.Left != 1 || flow.Sent != 10 || flow.Delivered != 5 || math.Abs(flow.Waited-0.015) > 1e-6 {
		t.Errorf("got %+v", result)
	}
}

func TestOnlyCellsSentWithinTheWindowCount(t *testing.T) {
	l, s := periodic(t)
	s.Counted = &steady.Window{From: 20 * time.Millisecond, Until: 60 * time.Millisecond}
	var sum sim.Result
	result := sim.Run(l, s)
	sum.Add(result)
	sum.Add(result)
	if sum.Flows[0].Sent != 2*4 || sum.Flows[0].Delivered != 2*2 || sum.Lanes[0].Expired != 2*2 {
		t.Errorf("got %+v", sum)
	}
}

func TestFatesSayWhichCellsWereLost(t *testing.T) {
	l, s := periodic(t)
	fates := sim.FatesOf(l, s, 0)
	if len(fates) != 10 {
		t.Fatalf("got %v", fates)
	}
	for i, fate := range fates {
		relayed := (fate.Arrived - fate.Sent).Round(time.Microsecond) == 3*time.Millisecond
		if relayed != (i%2 == 0) || !relayed && fate.Arrived != sim.Lost {
			t.Errorf("cell %d: %+v", i, fate)
		}
	}
}

// Theorem 1: with equal rates a relay loses 1/(1 + CΔ) of its cells, holds the others for Δ/2, and sends as many dummies as it loses.
func TestAPoissonRelayMeetsTheorem1(t *testing.T) {
	s, dummies := session(200*time.Second), 0.0
	s.Observe = func(e sim.Epoch) time.Duration {
		if e.Dummy {
			dummies++
		}
		return e.At
	}
	relay := sim.Run(layoutOf(t, networks.Single(1000, "deadline: 4ms", "covert: [B]")), s).Lanes[0]
	in := float64(relay.In)
	for name, ratio := range map[string]float64{"loss": float64(relay.Expired) / in / 0.2, "dummies": dummies / in / 0.2, "wait": relay.Waited / float64(relay.Relayed) / 0.002} {
		if math.Abs(ratio-1) > 0.03 {
			t.Errorf("%s: %.3f of the theorem's", name, ratio)
		}
	}
}

func TestTheEpochsOfATickLeaveTogether(t *testing.T) {
	s := session(time.Second)
	s.Phase = func() float64 { return 0.5 }
	s.Observe = func(e sim.Epoch) time.Duration {
		if e.At%(10*time.Millisecond) != 5*time.Millisecond {
			t.Fatalf("an epoch leaves at %v", e.At)
		}
		return e.At
	}
	sent := sim.Run(layoutOf(t, networks.Single(1000, "deadline: 40ms", "covert: [B]", "tick: 10ms")), s).Flows[0].Sent
	if sent < 900 || sent > 1100 {
		t.Errorf("%d cells were sent in a second", sent)
	}
}
