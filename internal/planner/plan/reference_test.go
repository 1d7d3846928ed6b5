package plan_test

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/planner/predict"
	"github.com/veilhop/veilhop/internal/planner/sim"
	"github.com/veilhop/veilhop/test/networks"
)

type relayRow struct {
	SourceRate     float64  `json:"source_rate"`
	RelayRate      float64  `json:"relay_rate"`
	Deadline       *float64 `json:"deadline_s"`
	Loss           float64  `json:"loss"`
	MeanDelay      float64  `json:"mean_delay_s"`
	SimulatedLoss  float64  `json:"simulated_loss"`
	SimulatedDelay float64  `json:"simulated_mean_delay_s"`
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

type reference struct {
	Single  []relayRow `json:"single_relay"`
	Average []relayRow `json:"average_delay"`
	Two     []struct {
		Sources  [2]float64 `json:"source_rates"`
		Relay    float64    `json:"relay_rate"`
		Deadline float64    `json:"deadline_s"`
		Equal    [2]float64 `json:"equal"`
		Each     [2]float64 `json:"outer_each"`
		Sum      float64    `json:"outer_sum"`
		First    [2]float64 `json:"simulated_first_has_priority"`
		Second   [2]float64 `json:"simulated_second_has_priority"`
	} `json:"two_sources"`
	Lanes  switchTables `json:"switch_lanes"`
	Pooled switchTables `json:"switch_pooled"`
}

func loadReference(t *testing.T) (r reference) {
	data, err := os.ReadFile("testdata/reference.json")
	if err == nil {
		err = json.Unmarshal(data, &r)
	}
	if err != nil || len(r.Single) == 0 || len(r.Average) == 0 || len(r.Two) == 0 || len(r.Lanes.Sets) != 16 || len(r.Pooled.Best) == 0 {
		t.Fatalf("the reference is incomplete: %v", err)
	}
	return r
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s is %.7g, want %.7g ± %.2g", what, got, want, tolerance)
	}
}

// relayB returns the prediction for relay B, which sorts first.
func relayB(t *testing.T, source string) (*predict.Relay, *predict.Outcome) {
	n := networks.Parse(t, source)
	o, err := plan.NewPlanner(n.Network).Evaluate(networks.Draw(n.Network, 0))
	if err != nil {
		t.Fatal(err)
	}
	relays := make(predict.Relays, len(n.Nodes))
	relays.Add(o, 1)
	return &relays[0], o
}

func TestSingleRelay(t *testing.T) {
	for _, row := range loadReference(t).Single {
		relay, o := relayB(t, networks.Single(row.SourceRate, fmt.Sprintf("rate: %g, deadline: %gs", row.RelayRate, *row.Deadline), "covert: [B]"))
		near(t, "loss", relay.Loss(), row.Loss, 1e-6)
		near(t, "mean delay", relay.MeanDelay(), row.MeanDelay, 1e-5*row.MeanDelay)
		lane := sim.Run(o.Layout, sim.Session{Duration: time.Duration(2e6/row.SourceRate) * time.Second, Random: rand.New(rand.NewPCG(1, 2))}).Lanes[0]
		near(t, "simulated rate", float64(lane.Relayed)/float64(lane.In), 1-row.SimulatedLoss, 0.01*(1-row.Loss))
		near(t, "simulated delay", lane.Waited/float64(lane.Relayed), row.SimulatedDelay, 0.01*row.MeanDelay)
	}
}

func TestAverageDelay(t *testing.T) {
	for _, row := range loadReference(t).Average {
		relay, _ := relayB(t, networks.Single(row.SourceRate, fmt.Sprintf("rate: %g, mean_delay: %gs", row.RelayRate, row.MeanDelay), "covert: [B]"))
		near(t, "loss", relay.Loss(), row.Loss, 1e-6)
		if row.Deadline != nil {
			near(t, "deadline", relay.Deadline, *row.Deadline, 1e-5**row.Deadline)
		} else if !math.IsInf(relay.Deadline, 1) {
			t.Errorf("deadline is %v, want none", relay.Deadline)
		}
	}
}

func TestTwoSources(t *testing.T) {
	for _, row := range loadReference(t).Two {
		n := networks.Parse(t, networks.TwoSources(row.Sources[0], row.Sources[1], fmt.Sprintf("rate: %g, deadline: %gs, priority: [S1]", row.Relay, row.Deadline)))
		region, err := plan.NewPlanner(n.Network).Region()
		if err != nil {
			t.Fatal(err)
		}
		near(t, "outer sum", region.Outer[1][0]+region.Outer[1][1], row.Sum, 0.006)
		for i := range 2 {
			near(t, "outer bound", region.Outer[2-i][i], row.Each[i], 0.006)
			near(t, "equal priority", region.Inner[2][i], row.Equal[i], 0.006)
			// The reference is rounded to whole cells.
			near(t, "second has priority", region.Inner[1][i], row.Second[i], 0.01*row.Second[i]+0.5)
			near(t, "first has priority", region.Inner[3][i], row.First[i], 0.01*row.First[i]+0.5)
			near(t, "planned", region.Planned[i], row.First[i], 0.01*row.First[i]+0.5)
		}
	}
}

func TestSwitch(t *testing.T) {
	const rate = 500
	r := loadReference(t)
	for epochs, want := range map[string]switchTables{"lanes": r.Lanes, "pooled": r.Pooled} {
		n := networks.Parse(t, networks.Switch("covert: []", "epochs: "+epochs))
		p, err := plan.NewPlanner(n.Network).Plan(plan.Compared)
		if err != nil {
			t.Fatal(err)
		}
		for _, row := range want.Sets {
			set := p.Sets[slices.IndexFunc(p.Sets, func(s plan.FixedSet) bool { return slices.Equal(n.Names(s.Covert.Members()), row.Covert) })]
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
