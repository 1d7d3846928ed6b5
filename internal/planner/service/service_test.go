package service

import (
	"math"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/predict"
	"github.com/veilhop/veilhop/test/networks"
)

func TestASampleStandsForAllCasesAndSeesTheRareSlowOnes(t *testing.T) {
	var cases []Case
	for i := range 1000 {
		cases = append(cases, Case{topology.Draw{Entries: []int{i}}, 0.001})
	}
	var total, slowest float64
	for _, c := range sample(cases, 100) {
		total += c.Weight
		if c.Entries[0] >= 995 {
			slowest += c.Weight
		}
	}
	if math.Abs(total-1) > 1e-9 || math.Abs(slowest-0.005) > 0.001 {
		t.Errorf("the weights add up to %g, and to %g for the slowest 0.5 %%", total, slowest)
	}
}

// A message on one Poisson lane waits an exponential time, so 99 % are in time from a rate of ln 100 / 100 ms.
func TestTheLeastRateOfOneLane(t *testing.T) {
	const network = "links: {S: [D]}\nsessions: [{paths: [[S, D]]}]\ncovert: []\ntraffic: {poisson: 100, bytes: 10}\nservice: {within: 100ms, share: 0.99}\nrate: "
	search := Search{Network: networks.Parse(t, network+"auto").Network, Cases: []Case{{topology.Draw{Entries: []int{0}}, 1}}}
	search.Build = func(s Settings) (Forecaster, error) {
		n := networks.Parse(t, network+"1").Network
		n.Nodes[1].Rate = s.Rate
		predictor := predict.New(n)
		predictor.Limit(400_000)
		return Forecaster{Network: n, Predictor: predictor}, nil
	}
	got, err := search.Least()
	if want := math.Log(100) / 0.1; err != nil || math.Abs(got.Rate/want-1) > 0.03 || math.Abs(got.MeanDelay()*got.Rate-1) > 0.03 || got.Horizon.Message < 100*time.Millisecond {
		t.Fatalf("got %+v, %v; want a rate of %.1f", got, err, want)
	}
}

func TestRoundUp(t *testing.T) {
	for x, want := range map[float64]float64{53.41: 53.5, 53.4: 53.4, 0.01: 0.01, 999.1: 1000, 123456: 124000} {
		if got := roundUp(x, 3); got != want {
			t.Errorf("%g became %g", x, got)
		}
	}
}
