package plan_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/planner/sim"
	"github.com/veilhop/veilhop/test/networks"
)

// anonymityOf recomputes H(S|Ŝ)/H(S) from a strategy alone.
func anonymityOf(n *spec.Network, strategy law.Strategy) float64 {
	joint := map[string]map[int]float64{}
	entropy, equivocation := 0.0, 0.0
	for s, session := range n.Prior.Entries() {
		entropy -= session.Probability * math.Log(session.Probability)
		for _, option := range strategy[s] {
			seen := session.Observe(option.Covert)
			for _, id := range seen.Idle(n.Cover).Members() {
				seen = append(seen, topology.Path{id})
			}
			slices.SortFunc(seen, slices.Compare)
			key := seen.Key()
			if joint[key] == nil {
				joint[key] = map[int]float64{}
			}
			joint[key][s] += session.Probability * option.Probability
		}
	}
	for _, sessions := range joint {
		total := 0.0
		for _, p := range sessions {
			total += p
		}
		for _, p := range sessions {
			equivocation -= p * math.Log(p/total)
		}
	}
	return equivocation / entropy
}

// ratesAt returns the sum-rates of the three curves.
func ratesAt(p *plan.Plan, anonymity float64) (deterministic, shared, randomized float64) {
	a, _ := plan.Steps(p.Curves.Deterministic, anonymity)
	b, _ := plan.Interpolate(p.Curves.TimeShared, anonymity)
	c, _ := plan.Interpolate(p.Curves.Randomized, anonymity)
	return a.SumRate, b.SumRate, c.SumRate
}

func TestPlanNeverFallsShort(t *testing.T) {
	n := networks.Parse(t, networks.Switch("anonymity: 0")).Network
	planner := plan.NewPlanner(n)
	rapid.Check(t, func(t *rapid.T) {
		n.Anonymity = float64(rapid.IntRange(0, 1000).Draw(t, "anonymity")) / 1000
		total := 0.0
		for i := range n.Prior.Entries() {
			n.Prior.Entries()[i].Probability = float64(rapid.IntRange(1, 9).Draw(t, "weight"))
			total += n.Prior.Entries()[i].Probability
		}
		for i := range n.Prior.Entries() {
			n.Prior.Entries()[i].Probability /= total
		}
		n.Strategy = rapid.SampledFrom([]spec.Strategy{spec.Deterministic, spec.TimeShared, spec.Randomized}).Draw(t, "strategy")
		p, err := planner.Plan(plan.Chosen)
		if err != nil {
			t.Fatal(err)
		}
		if again := anonymityOf(n, p.Strategy); p.Anonymity < n.Anonymity || math.Abs(again-p.Anonymity) > 1e-9 {
			t.Fatalf("asked for %v, planned %v, recomputed %v", n.Anonymity, p.Anonymity, again)
		}
		fixed, shared, randomized := ratesAt(p, n.Anonymity)
		if fixed > shared+1e-4 || shared > randomized+1e-4 || p.SumRate < fixed-1e-4 || p.SumRate > randomized+1e-4 {
			t.Fatalf("rates out of order: %v, %v, %v; planned %v", fixed, shared, randomized, p.SumRate)
		}
	})
}

func TestRefusals(t *testing.T) {
	for source, want := range map[string]string{
		`{rate: 500, deadline: 4ms, links: {A: [R], B: [R], R: [X, Y]}, anonymity: 0.9,
		  sessions: [{paths: [[A, R, X]]}, {paths: [[A, R, Y]]}, {paths: [[B, R, X]]}, {paths: [[B, R, Y]]}]}`: "the highest is 0.5",
		networks.Ring(6, "sessions: {pairs: 1}", "anonymity: 0.9"):                                                     "write cover: auto",
		networks.Ring(6, "sessions: {pairs: 1}", "cover: all", "anonymity: 1", "objective: latency", "max_loss: 0.01"): "lengthen deadline",
	} {
		if _, err := plan.NewPlanner(networks.Parse(t, source).Network).Plan(plan.Chosen); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestWarnings(t *testing.T) {
	for source, want := range map[string]string{
		networks.Switch("covert: [M1, M3]", "epochs: pooled"): "can leak at [M1, M3]",
		networks.Switch("covert: [M2, M4]", "epochs: pooled"): "",
		`{rate: 500, deadline: 4ms, covert: [], links: {A: [P], B: [P], C: [Q], P: [Q, X], Q: [Y, Z]},
		  sessions: [{paths: [[A, P, Q, Y], [B, P, X], [C, Q, Z]]}]}`: "path [A, P, Q, Y] is starved",
		busyRelay:                      "B fills its epochs with the cells that it relays",
		busyRelay + "allocation: fair": "",
		networks.TwoSources(3000, 100, "rate: 1000, deadline: 20ms, priority: [S1]") + "allocation: fair": "the flows with priority at B",
	} {
		n := networks.Parse(t, source)
		d, err := plan.NewPlanner(n.Network).Details(&plan.Plan{Strategy: slices.Repeat(law.Strategy{{{Choice: networks.Draw(n.Network, 0).Choice, Probability: 1}}}, len(n.Prior.Entries()))})
		if err != nil {
			t.Fatal(err)
		}
		if got := strings.Join(d.Warnings, "\n"); !strings.Contains(got, want) || (want == "") != (got == "") {
			t.Errorf("warned %q, want %q", got, want)
		}
	}
}

func TestMeanDelayWithoutClosedForm(t *testing.T) {
	for _, source := range []string{
		networks.TwoSources(600, 600, "rate: 1000, mean_delay: 5ms, priority: [S1]"),
		networks.Single(950, "rate: 1000, mean_delay: 5ms, schedule: periodic", "covert: [B]"),
		"{rate: 1000, mean_delay: 5ms, links: {S: [R], R: [B], B: [D]}, sessions: permutations, covert: [R, B]}",
	} {
		_, o := relayB(t, source)
		lane := sim.Run(o.Layout, sim.Session{Duration: 500 * time.Second, Random: rand.New(rand.NewPCG(3, 4))}).Lanes[0]
		near(t, "mean delay", lane.Waited/float64(lane.Relayed), 0.005, 0.00015)
	}
}

func TestTimeSharingAveragesItsPhases(t *testing.T) {
	_, o := relayB(t, networks.TwoSources(600, 600, "rate: 1000, deadline: 4ms, priority: [{order: [S1], share: 3}, {order: [S2]}]"))
	near(t, "S1", o.Flows[0].Delivered, 0.75*545+0.25*306, 5)
	relay, o := relayB(t, networks.Single(1000, "rate: 1000, deadline: [{deadline: 1ms}, {deadline: 9ms}]", "covert: [B]"))
	near(t, "planned loss", relay.Loss(), (0.5+0.1)/2, 1e-9)
	lane := sim.Run(o.Layout, sim.Session{Duration: 500 * time.Second, Random: rand.New(rand.NewPCG(3, 4))}).Lanes[0]
	near(t, "simulated loss", float64(lane.Expired)/float64(lane.In), 0.3, 0.005)
}
