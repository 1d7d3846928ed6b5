package optimize_test

import (
	"encoding/json"
	"fmt"
	"math"
	"os"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/prior"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/optimize"
	"github.com/veilhop/veilhop/internal/planner/predict"
	"github.com/veilhop/veilhop/internal/planner/progress"
	"github.com/veilhop/veilhop/test/networks"
)

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s is %.7g, want %.7g ± %.2g", what, got, want, tolerance)
	}
}

func solve(n *spec.Network, predictor *predict.Predictor) (*optimize.Solution, error) {
	return optimize.Solve(n, predictor, optimize.Chosen, progress.Meter{})
}

func quick(n *spec.Network) *predict.Predictor {
	p := predict.New(n)
	p.Limit(100_000)
	return p
}

func solved(t *testing.T, source string) *optimize.Solution {
	t.Helper()
	n := networks.Parse(t, source).Network
	solution, err := solve(n, quick(n))
	if err != nil {
		t.Fatal(err)
	}
	return solution
}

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
func ratesAt(p *optimize.Solution, anonymity float64) (deterministic, shared, randomized float64) {
	a, _ := optimize.Steps(p.Curves.Deterministic, anonymity)
	b, _ := optimize.Interpolate(p.Curves.TimeShared, anonymity)
	c, _ := optimize.Interpolate(p.Curves.Randomized, anonymity)
	return a.SumRate, b.SumRate, c.SumRate
}

type switchTables struct {
	Sets []struct {
		Covert []string `json:"covert"`
		Alpha  float64  `json:"alpha"`
		Rate   float64  `json:"sum_rate_over_c"`
	} `json:"covert_sets"`
	Best []struct {
		Alpha         float64 `json:"alpha"`
		Deterministic float64 `json:"deterministic"`
		TimeShared    float64 `json:"time_shared"`
		Randomized    float64 `json:"randomized"`
	} `json:"best_sum_rate_over_c"`
}

func loadSwitch(t *testing.T) map[string]switchTables {
	var r struct {
		Lanes  switchTables `json:"switch_lanes"`
		Pooled switchTables `json:"switch_pooled"`
	}
	data, err := os.ReadFile("../testdata/reference.json")
	if err == nil {
		err = json.Unmarshal(data, &r)
	}
	if err != nil || len(r.Lanes.Sets) != 16 || len(r.Pooled.Best) == 0 {
		t.Fatalf("the reference is incomplete: %v", err)
	}
	return map[string]switchTables{"lanes": r.Lanes, "pooled": r.Pooled}
}

func TestSwitch(t *testing.T) {
	const rate = 500
	for epochs, want := range loadSwitch(t) {
		n := networks.Parse(t, networks.Switch("covert: []", "epochs: "+epochs))
		p, err := optimize.Solve(n.Network, predict.New(n.Network), optimize.Compared, progress.Meter{})
		if err != nil {
			t.Fatal(err)
		}
		for _, row := range want.Sets {
			set := p.Sets[slices.IndexFunc(p.Sets, func(s optimize.FixedSet) bool { return slices.Equal(n.Names(s.Covert.Members()), row.Covert) })]
			near(t, fmt.Sprint(epochs, row.Covert, " α"), set.Anonymity, row.Alpha, 1e-4)
			near(t, fmt.Sprint(epochs, row.Covert, " rate"), set.SumRate/rate, row.Rate, 0.01*row.Rate)
		}
		for _, row := range want.Best {
			deterministic, shared, randomized := ratesAt(p, row.Alpha)
			near(t, fmt.Sprint(epochs, " deterministic at ", row.Alpha), deterministic/rate, row.Deterministic, 0.01*row.Deterministic)
			near(t, fmt.Sprint(epochs, " time-shared at ", row.Alpha), shared/rate, row.TimeShared, 0.01*row.TimeShared)
			near(t, fmt.Sprint(epochs, " randomized at ", row.Alpha), randomized/rate, row.Randomized, 0.003*row.Randomized)
		}
	}
}

func TestASolutionNeverFallsShort(t *testing.T) {
	n := networks.Parse(t, networks.Switch("anonymity: 0")).Network
	predictor := quick(n)
	rapid.Check(t, func(t *rapid.T) {
		n.Anonymity = float64(rapid.IntRange(0, 1000).Draw(t, "anonymity")) / 1000
		sessions, total := slices.Clone(n.Prior.Entries()), 0.0
		for i := range sessions {
			sessions[i].Probability = float64(rapid.IntRange(1, 9).Draw(t, "weight"))
			total += sessions[i].Probability
		}
		for i := range sessions {
			sessions[i].Probability /= total
		}
		n.Prior = prior.NewList(sessions)
		n.Strategy = rapid.SampledFrom([]spec.Strategy{spec.Deterministic, spec.TimeShared, spec.Randomized}).Draw(t, "strategy")
		p, err := solve(n, predictor)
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

func TestAnonymityIsExactOnAnyMesh(t *testing.T) {
	rapid.Check(t, func(r *rapid.T) {
		// A star has only closed forms, so that each plan is quick.
		source := fmt.Sprintf("{rate: 100, deadline: 40ms, two_way: true, links: {H: [A, B, C, D], A: [B]}, sessions: {pairs: 1}, cover: %s, anonymity: 0}",
			rapid.SampledFrom([]string{"all", "[H]", "[A, C, H]", "none"}).Draw(r, "cover"))
		n := networks.Parse(t, source).Network
		n.Anonymity = float64(rapid.IntRange(0, 100).Draw(r, "anonymity")) / 100
		p, err := solve(n, quick(n))
		if err != nil && n.Cover == n.Transmitters() {
			r.Fatal(err)
		} else if err == nil && (p.Anonymity < n.Anonymity || math.Abs(anonymityOf(n, p.Strategy)-p.Anonymity) > 1e-9 || !p.Proven) {
			r.Fatalf("planned %+v, proven %v, recomputed %v", p.Point, p.Proven, anonymityOf(n, p.Strategy))
		}
	})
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
	source := network + "deadline: 50ms\nobjective: latency\nmax_loss: 0.05\nanonymity: 0.8"
	n, p := networks.Parse(t, source).Network, solved(t, source)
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

func TestSlowASearchIsExactAndBeatsTimeSharing(t *testing.T) {
	source := networks.Ring(40, "sessions: {pairs: 1}", "cover: all", "anonymity: 0.8")
	p := solved(t, source)
	visible, covert := p.Sets[0], p.Sets[len(p.Sets)-1]
	shared, _ := optimize.Interpolate([]optimize.Point{visible.Point, covert.Point}, 0.8)
	if p.Proven || p.Anonymity < 0.8 || p.SumRate < 1.02*shared.SumRate {
		t.Errorf("got %+v, proven %v; time-sharing gives %v", p.Point, p.Proven, shared.SumRate)
	}
	near(t, "α", p.Anonymity, anonymityOf(networks.Parse(t, source).Network, p.Strategy), 1e-9)
}
