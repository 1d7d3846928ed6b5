package predict_test

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/model/spec"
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
}

func loadReference(t *testing.T) (r reference) {
	data, err := os.ReadFile("../testdata/reference.json")
	if err == nil {
		err = json.Unmarshal(data, &r)
	}
	if err != nil || len(r.Single) == 0 || len(r.Average) == 0 || len(r.Two) == 0 {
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

// quick returns a Predictor whose rates are good to about 0.1 %.
func quick(n *spec.Network) *predict.Predictor {
	p := predict.New(n)
	p.Limit(1_500_000)
	return p
}

// relayB returns the prediction for relay B, which sorts first.
func relayB(t *testing.T, source string) (*predict.Relay, *predict.Outcome) {
	n := networks.Parse(t, source)
	o, err := quick(n.Network).Evaluate(networks.Draw(n.Network, 0))
	if err != nil {
		t.Fatal(err)
	}
	relays := make(predict.Relays, len(n.Nodes))
	relays.Add(o, 1)
	return &relays[0], o
}

func TestSlowSingleRelayWhenSimulated(t *testing.T) {
	for _, row := range loadReference(t).Single {
		_, o := relayB(t, networks.Single(row.SourceRate, fmt.Sprintf("rate: %g, deadline: %gs", row.RelayRate, *row.Deadline), "covert: [B]"))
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

func TestSlowTwoSources(t *testing.T) {
	for _, row := range loadReference(t).Two {
		n := networks.Parse(t, networks.TwoSources(row.Sources[0], row.Sources[1], fmt.Sprintf("rate: %g, deadline: %gs, priority: [S1]", row.Relay, row.Deadline)))
		region, err := predict.New(n.Network).Region()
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

func TestSingleRelay(t *testing.T) {
	for _, row := range loadReference(t).Single {
		relay, _ := relayB(t, networks.Single(row.SourceRate, fmt.Sprintf("rate: %g, deadline: %gs", row.RelayRate, *row.Deadline), "covert: [B]"))
		near(t, "loss", relay.Loss(), row.Loss, 1e-6)
		near(t, "mean delay", relay.MeanDelay(), row.MeanDelay, 1e-5*row.MeanDelay)
	}
}
