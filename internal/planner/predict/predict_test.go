package predict_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/predict"
	"github.com/veilhop/veilhop/internal/planner/progress"
	"github.com/veilhop/veilhop/internal/planner/sim"
	"github.com/veilhop/veilhop/test/networks"
)

func TestSlowMeanDelayWithoutClosedForm(t *testing.T) {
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

func TestLinksLoseCellsAndAddDelay(t *testing.T) {
	_, o := relayB(t, networks.Single(1000, "deadline: 4ms", "covert: [B]", "link: {delay: 10ms, jitter: 1ms, loss: 0.5}"))
	// The relay gets 500 cells/s, of which Theorem 1 drops 7.26 % after a mean of 1.374 ms.
	near(t, "sum-rate", o.SumRate, 500*(1-0.0726)/2, 0.1)
	near(t, "delay", o.MeanDelay(), 0.021374, 1e-5)
}

// The values were simulated independently, and are good to 0.5 %.
func TestSlowErlangSchedules(t *testing.T) {
	for order, want := range map[int][2]float64{1: {1.334, 0.2}, 2: {1.541, 0.117}, 4: {1.695, 0.064}, 16: {1.875, 0.018}, 64: {1.952, 0.005}} {
		line := fmt.Sprintf("schedule: {erlang: %d}", order)
		_, o := relayB(t, networks.Switch("covert: [M2, M4]", line))
		near(t, line, o.SumRate/500, want[0], 0.01*want[0])
		n := networks.Parse(t, networks.Single(1000, "deadline: 4ms", "covert: [B]", line)).Network
		o, err := predict.New(n).Evaluate(networks.Draw(n, 0))
		if err != nil {
			t.Fatal(err)
		}
		near(t, "the loss with "+line, o.Figures().Loss(), want[1], 0.001)
	}
}

func TestABusyRelaysOwnFlowGetsItsShare(t *testing.T) {
	_, o := relayB(t, `{rate: 100, deadline: 200ms, links: {A1: [B], A2: [B], A3: [B], B: [C, D], C: [D]}, covert: [B, C], allocation: fair,
		sessions: [{paths: [[A1, B, D], [A2, B, D], [A3, B, D], [B, C, D]]}]}`)
	for f, flow := range o.Flows {
		near(t, fmt.Sprint("flow ", f), flow.Delivered, 25, 0.5)
	}
}

// With equal rates a relay loses 1/(1 + CΔ), so a loss of a tenth takes 9 ms at 1000 cells/s.
func TestLatencyShortensTheDeadlineToTheLossThatIsAllowed(t *testing.T) {
	relay, o := relayB(t, networks.Single(1000, "deadline: 19ms", "covert: [B]", "objective: latency", "max_loss: 0.1"))
	near(t, "deadline", relay.Deadline, 0.009, 0.00002)
	near(t, "the loss at the longest deadline", o.LeastMaxLoss, 0.05, 1e-9)
	_, o = relayB(t, networks.Single(1000, "rate: 500, deadline: 19ms", "covert: []", "objective: latency", "max_loss: 0.1"))
	if !math.IsInf(o.LeastMaxLoss, 1) {
		t.Errorf("a visible relay that halves its source's rate keeps max_loss %g", o.LeastMaxLoss)
	}
}

func TestTheRegionOfEqualSourcesIsSymmetric(t *testing.T) {
	region, err := quick(networks.Parse(t, networks.TwoSources(600, 600, "rate: 1000, deadline: 4ms")).Network).Region()
	if err != nil {
		t.Fatal(err)
	}
	for corner, want := range map[int][2]float64{1: {306, 545}, 2: {440, 440}, 3: {545, 306}} {
		near(t, "the first source", region.Inner[corner][0], want[0], 4)
		near(t, "the second source", region.Inner[corner][1], want[1], 4)
	}
}

// A batch takes short cuts for lone flows, and a sample shorter simulations.
func TestBatchesAndSamplesAgreeWithSingleOutcomes(t *testing.T) {
	for _, link := range []string{"link: {delay: 2ms}", "link: {delay: 2ms, loss: 0.1}"} {
		n := networks.Parse(t, networks.Ring(6, "sessions: {pairs: 1}", "nodes: {N02: {rate: 120}}", "cover: [N00, N02]", "covert: [N01, N02, N05]", link)).Network
		p := predict.New(n)
		p.Limit(200_000)
		batch := p.NewBatch()
		var draws []topology.Draw
		var indexes []int32
		var onAir []float64
		for s := range n.Prior.Entries() {
			index, air, err := batch.Add(&n.Prior.Entries()[s], n.Covert)
			if err != nil {
				t.Fatal(err)
			}
			draws, indexes, onAir = append(draws, networks.Draw(n, s)), append(indexes, index), append(onAir, air)
		}
		loads, err := batch.Solve(progress.Meter{})
		sample, sampleErr := p.EvaluateSample(slices.Repeat(draws, 100), progress.Meter{})
		if err != nil || sampleErr != nil {
			t.Fatal(err, sampleErr)
		}
		for s, d := range draws {
			o, err := p.Evaluate(d)
			if err != nil {
				t.Fatal(err)
			}
			near(t, "sum-rate", loads[indexes[s]].SumRate, o.SumRate, 1e-9)
			near(t, "delay", loads[indexes[s]].MeanDelay+p.LinkDelay(n.Session(d.Entries)), o.MeanDelay(), 1e-9)
			near(t, "cells on the air", onAir[s], o.OnAir, 1e-9)
			near(t, "sum-rate in a sample", sample[s].SumRate, o.SumRate, 0.02*o.SumRate)
		}
	}
}
