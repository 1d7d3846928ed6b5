package plan_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"testing"

	"pgregory.net/rapid"

	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/exposure"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/test/networks"
)

const busyRelay = `rate: 100
deadline: 200ms
links: {A1: [B], A2: [B], A3: [B], B: [C, D], C: [D]}
sessions: [{paths: [[A1, B, D], [A2, B, D], [A3, B, D], [B, C, D]]}]
covert: [B, C]
`

func planOf(t *testing.T, source string) (*spec.Network, *plan.Plan, *plan.Details) {
	t.Helper()
	n := networks.Parse(t, source).Network
	planner := plan.NewPlanner(n)
	p, err := planner.Plan(plan.Chosen)
	if err != nil {
		t.Fatal(err)
	}
	d, err := planner.Details(p)
	if err != nil {
		t.Fatal(err)
	}
	return n, p, d
}

func TestABusyRelaysOwnFlowGetsItsShare(t *testing.T) {
	_, _, d := planOf(t, busyRelay+"allocation: fair")
	for _, flow := range d.Flows {
		near(t, fmt.Sprint(flow.Path), flow.Delivered, 25, 0.5)
	}
}

func TestCoverCostsCellsAndNoThroughput(t *testing.T) {
	_, bare, few := planOf(t, networks.Ring(5, "sessions: {pairs: 1}", "covert: all"))
	_, covered, many := planOf(t, networks.Ring(5, "sessions: {pairs: 1}", "covert: all", "cover: all"))
	// Half the pairs are neighbours, and the others have one relay, which loses a fifth.
	near(t, "sum-rate", covered.SumRate, 180, 1e-6)
	near(t, "sum-rate without cover", bare.SumRate, 180, 1e-6)
	near(t, "cells on the air", many.OnAir, 1000, 1e-6)
	near(t, "cells on the air without cover", few.OnAir, 300, 1e-6)
	// Without cover, two sessions share each look.
	near(t, "α without cover", bare.Anonymity, 1/math.Log2(20), 1e-9)
	if covered.Anonymity != 1 || many.Exposure.Sources["N00"] != 1 {
		t.Errorf("α %v, %+v", covered.Anonymity, many.Exposure)
	}
	near(t, "a source's anonymity without cover", few.Exposure.Sources["N00"], 0.25, 1e-9)
}

func TestExposureNamesTheWorstSource(t *testing.T) {
	_, _, d := planOf(t, networks.Ring(5, "sessions: {pairs: 1}", "covert: [N01, N04]", "cover: all"))
	// The six sessions with a visible relay are identified. Both of N00's relays are covert.
	near(t, "identified", d.Exposure.Identified, 6.0/20, 1e-9)
	if e := d.Exposure; e.Sources["N00"] != 1 || e.Sources[e.Worst] != 0.25 {
		t.Errorf("got %+v", e)
	}
}

func TestAnonymityIsExactOnAnyMesh(t *testing.T) {
	rapid.Check(t, func(r *rapid.T) {
		// A star has only closed forms, so that each plan is quick.
		source := fmt.Sprintf("{rate: 100, deadline: 40ms, two_way: true, links: {H: [A, B, C, D], A: [B]}, sessions: {pairs: 1}, cover: %s, anonymity: 0}",
			rapid.SampledFrom([]string{"all", "[H]", "[A, C, H]", "none"}).Draw(r, "cover"))
		n := networks.Parse(t, source).Network
		n.Anonymity = float64(rapid.IntRange(0, 100).Draw(r, "anonymity")) / 100
		p, err := plan.NewPlanner(n).Plan(plan.Chosen)
		if err != nil && n.Cover == n.Transmitters() {
			r.Fatal(err)
		} else if err == nil && (p.Anonymity < n.Anonymity || math.Abs(anonymityOf(n, p.Strategy)-p.Anonymity) > 1e-9 || !p.Proven) {
			r.Fatalf("planned %+v, proven %v, recomputed %v", p.Point, p.Proven, anonymityOf(n, p.Strategy))
		}
	})
}

func TestASearchIsExactAndBeatsTimeSharing(t *testing.T) {
	n, p, _ := planOf(t, networks.Ring(40, "sessions: {pairs: 1}", "cover: all", "anonymity: 0.8"))
	visible, covert := p.Sets[0], p.Sets[len(p.Sets)-1]
	shared, _ := plan.Interpolate([]plan.Point{visible.Point, covert.Point}, 0.8)
	if p.Proven || p.Anonymity < 0.8 || p.SumRate < 1.02*shared.SumRate {
		t.Errorf("got %+v, proven %v; time-sharing gives %v", p.Point, p.Proven, shared.SumRate)
	}
	near(t, "α", p.Anonymity, anonymityOf(n, p.Strategy), 1e-9)
	ctx, stop := context.WithCancel(t.Context())
	if _, err := plan.NewPlanner(n).Watch(ctx, func(string, int, int) { stop() }).Plan(plan.Chosen); !errors.Is(err, context.Canceled) {
		t.Errorf("a stopped plan gives %v", err)
	}
}

func TestLinksLoseCellsAndAddDelay(t *testing.T) {
	_, p, _ := planOf(t, networks.Single(1000, "deadline: 4ms", "covert: [B]", "link: {delay: 10ms, jitter: 1ms, loss: 0.5}"))
	// The relay gets 500 cells/s, of which Theorem 1 drops 7.26 % after a mean of 1.374 ms.
	near(t, "sum-rate", p.SumRate, 500*(1-0.0726)/2, 0.1)
	near(t, "delay", p.MeanDelay, 0.021374, 1e-5)
}

// The values were simulated independently, and are good to 0.5 %.
func TestErlangSchedules(t *testing.T) {
	for order, want := range map[int][2]float64{1: {1.334, 0.2}, 2: {1.541, 0.117}, 4: {1.695, 0.064}, 16: {1.875, 0.018}, 64: {1.952, 0.005}} {
		line := fmt.Sprintf("schedule: {erlang: %d}", order)
		_, p, _ := planOf(t, networks.Switch("covert: [M2, M4]", line))
		near(t, line, p.SumRate/500, want[0], 0.01*want[0])
		relay, _ := relayB(t, networks.Single(1000, "deadline: 4ms", "covert: [B]", line))
		near(t, "the loss with "+line, relay.Loss(), want[1], 0.001)
	}
}

func TestTheLatencyPlanAgreesWithAnExhaustiveSearch(t *testing.T) {
	const network = "rate: 1000\nlinks: {A: [P], B: [Q], P: [X, Y], Q: [X, Y]}\nnodes: {A: {rate: 500}, B: {rate: 800}}\ncover: all\n" +
		"sessions: [{paths: [[A, P, X]]}, {paths: [[A, P, Y]]}, {paths: [[B, Q, X]]}, {paths: [[B, Q, Y]]}]\n"
	// The least delay of each relay, over a grid of deadlines.
	least := [2]float64{1, 1}
	for i, rate := range []float64{500, 800} {
		for deadline := 1e-3; deadline < 0.05; deadline += 1e-6 {
			if relay := (theory.Relay{In: rate, Out: 1000}); relay.Loss(deadline) <= 0.05 {
				least[i] = min(least[i], relay.MeanDelay(deadline))
			}
		}
	}
	n, p, _ := planOf(t, network+"deadline: 50ms\nobjective: latency\nmax_loss: 0.05\nanonymity: 0.8")
	best := math.Inf(1)
	for a := 0.0; a < 1.001; a += 0.005 {
		for b := 0.0; b < 1.001; b += 0.005 {
			option := func(p float64) []law.Option {
				p = min(max(p, 1e-12), 1-1e-12)
				return []law.Option{{Choice: topology.Choice{Covert: n.Relays(), Cover: n.Cover}, Probability: p}, {Probability: 1 - p}}
			}
			if anonymityOf(n, law.Strategy{option(a), option(a), option(b), option(b)}) >= 0.8 {
				best = min(best, (a*least[0]+b*least[1])/2)
			}
		}
	}
	near(t, "mean delay", p.MeanDelay, best, 0.01*best)
}

// exactPatience enumerates every history of the given length, and returns the entropy
// of its last session given all its looks.
func exactPatience(c *law.Listing, keep bool, length int) float64 {
	joint := map[string]map[int]float64{}
	var walk func(looks string, last law.Case, p float64, left int)
	walk = func(looks string, last law.Case, p float64, left int) {
		if left == 0 {
			if joint[looks] == nil {
				joint[looks] = map[int]float64{}
			}
			joint[looks][last.Session] += p
			return
		}
		for _, next := range c.Cases {
			step := next.Probability
			if looks != "" {
				if step *= 1 - c.Network().Stay; keep && next == last {
					step += c.Network().Stay
				} else if !keep && next.Session == last.Session {
					step += c.Network().Stay * c.Strategy()[next.Session][next.Option].Probability
				}
			}
			walk(looks+fmt.Sprint(next.Look, " "), next, p*step, left-1)
		}
	}
	walk("", law.Case{}, 1, length)
	bits := 0.0
	for _, sessions := range joint {
		for _, p := range sessions {
			bits -= p * math.Log2(p/(sessions[0]+sessions[1]))
		}
	}
	return bits
}

func TestThePatientAttackerAgreesWithAnExactCalculation(t *testing.T) {
	n, p, d := planOf(t, "{rate: 100, deadline: 40ms, links: {A: [R], B: [R], R: [D]}, sessions: [{paths: [[A, R, D]]}, {paths: [[B, R, D]]}], cover: all, anonymity: 0.7, stay: 0.7}")
	cases := law.NewListing(n, p.Strategy)
	for _, keep := range []bool{false, true} {
		near(t, fmt.Sprint("α with keep ", keep), exposure.Patient(cases, keep).Anonymity, exactPatience(cases, keep, 9), 0.01)
	}
	if len(d.Warnings) != 1 || d.Patience.ByAge[5] > 0.55 {
		t.Errorf("got %+v, %q", d.Patience, d.Warnings)
	}
}
