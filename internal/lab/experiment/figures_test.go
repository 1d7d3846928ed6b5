package experiment_test

import (
	"encoding/json"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/networks"
	"github.com/veilhop/veilhop/test/trials"
)

const (
	line     = "links: {S: [B], B: [D]}\nsessions: [{paths: [[S, B, D]]}]\n"
	visible  = line + "rate: 500\ndeadline: 4ms\ncovert: []\n"
	periodic = line + "rate: 500\nschedule: periodic\ncovert: [B]\n"
)

func near[T ~float64](t *testing.T, what string, got T, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(float64(got)-want) <= tolerance) {
		t.Errorf("%s is %.5g, want %.5g ± %.2g", what, got, want, tolerance)
	}
}

func simulate(t *testing.T, network string, sessions experiment.Count, duration time.Duration) *summary.Summary {
	return trials.Simulate(t, trials.Plan(t, network), sessions, duration, 1).Summary
}

// both holds the planned and the measured figure to one value.
func both(t *testing.T, what string, c summary.Comparison, want, share float64) {
	t.Helper()
	near(t, "planned "+what, c.Planned, want, share*want)
	near(t, "measured "+what, c.Measured, want, share*want)
}

func TestTheEndsOfASessionLoseNothing(t *testing.T) {
	s := simulate(t, visible+"link: {delay: 100ms}", 20, time.Second)
	for _, loss := range []summary.Figure{s.Loss.Planned, s.Loss.Measured, s.Flows[0].Loss, s.Flows[0].PlannedLoss, s.Nodes["B"].Loss} {
		near(t, "loss", loss, 0, 0)
	}
	both(t, "delay", s.MeanDelay, 0.2, 0.001)
	both(t, "sum-rate", s.SumRate.Comparison, 500, 0.03)
	near(t, "p99", s.Delays.P99, 0.2, 0.0002)
}

func TestLongMixesAreMeasuredOrLeftOut(t *testing.T) {
	exponential := simulate(t, visible+"mix: {exponential: 2s}", 10, time.Minute)
	both(t, "delay", exponential.MeanDelay, 2, 0.02)
	near(t, "median", exponential.Delays.P50, 2*math.Ln2, 0.05)
	near(t, "p99", exponential.Delays.P99, 2*math.Log(100), 0.4)
	batch := simulate(t, visible+"mix: {batch: 2s}", 10, 10*time.Second)
	both(t, "sum-rate", batch.SumRate.Comparison, 500, 0.02)
	both(t, "delay", batch.MeanDelay, 1, 0.02)

	short := simulate(t, visible+"mix: {exponential: 2s}", 3, 5*time.Second)
	encoded, err := json.Marshal(short)
	if err != nil || short.MeanDelay.Measured.Known() || !strings.Contains(string(encoded), `"mean_delay_s":{"planned":2,"measured":null}`) || !strings.Contains(short.LeftOut[0], "use a --duration of") {
		t.Errorf("got %s, %v", encoded, err)
	}
}

func TestAConstantDelayChangesNoCode(t *testing.T) {
	for _, delay := range []string{"0ms", "60ms", "100ms"} {
		p := trials.Plan(t, line+"rate: 10000\ndeadline: 10ms\nfec: on\ncovert: [B]\nlink: {delay: "+delay+"}")
		if data, parity := p.Details.Flows[0].Code.Block(); data != 208 || parity != 48 {
			t.Errorf("%s: got %d+%d", delay, data, parity)
		}
	}
}

func TestEachFlowHasItsOwnDelay(t *testing.T) {
	s := simulate(t, networks.TwoSources(450, 450, "rate: 1000, deadline: 50ms, priority: [S1, S2]"), 20, 20*time.Second)
	both(t, "S1's delay", s.Flows[0].MeanDelay, 0.0018, 0.04)
	both(t, "S2's delay", s.Flows[1].MeanDelay, 0.0145, 0.05)
}

func TestMixesFlushOutOfPhase(t *testing.T) {
	const chain = "{rate: 500, deadline: 20ms, mix: {batch: 4ms}, links: {S: [A], A: [B], B: [C], C: [D]}, sessions: permutations, covert: []}"
	both(t, "delay", simulate(t, chain, 400, 200*time.Millisecond).MeanDelay, 0.006, 0.05)
}

// A link of no delay cannot be early, so 20 ms of jitter add 5 ms on average.
func TestJitterIsDelay(t *testing.T) {
	both(t, "delay", simulate(t, line+"rate: 500\ndeadline: 4ms\nlink: {jitter: 20ms}\ncovert: [B]", 20, 2*time.Second).MeanDelay, 0.012, 0.03)
}

// The phase between the two decides: all cells wait that long, or all are lost.
func TestPeriodicLanesAreAveragedOverTheirPhase(t *testing.T) {
	for deadline, rate := range map[string]float64{"600us": 150, "800us": 200, "1ms": 250} {
		near(t, "sum-rate at "+deadline, trials.Plan(t, periodic+"deadline: "+deadline).Plan.SumRate, rate, 1.5)
	}
	s := simulate(t, periodic+"deadline: 1ms", 2000, 50*time.Millisecond)
	both(t, "delay", s.MeanDelay, 0.0005, 0.05)
	near(t, "the standard error of the sum-rate", s.SumRate.Error, 250/math.Sqrt(2000), 0.5)
	if len(s.Warnings) > 0 {
		t.Errorf("got %q", s.Warnings)
	}
}

func TestACensusWeighsByThePrior(t *testing.T) {
	const network = "{rate: 500, deadline: 4ms, links: {S: [A, D1], A: [B], B: [C], C: [D2]}, sessions: [{weight: 9, paths: [[S, D1]]}, {paths: [[S, A, B, C, D2]]}], covert: all}"
	both(t, "price", simulate(t, network, experiment.All, 20*time.Second).Price, 1.38, 0.015)
}

func TestATickKeepsTheBoundOnLoss(t *testing.T) {
	s := simulate(t, line+"rate: 2000\ndeadline: 50ms\ntick: 5ms\nobjective: latency\nmax_loss: 0.05\ncovert: [B]\nnodes: {B: {rate: 4000}}", 400, 500*time.Millisecond)
	if s.Loss.Planned > 0.05 || float64(s.Loss.Measured) > 0.05+3*s.Loss.Error {
		t.Errorf("got %+v", s.Loss)
	}
}

func TestAMeanDelayIsKeptOrRefused(t *testing.T) {
	network := strings.Replace(networks.Switch("tick: 4ms", "covert: [M2, M4]"), "rate: 500\ndeadline: 4ms", "rate: 2000\nmean_delay: 1ms", 1)
	p := trials.Plan(t, network)
	trials.CheckPlan(t, p)
	if got := trials.Simulate(t, p, 200, 200*time.Millisecond, 1).Summary.Nodes["M2"].MeanDelay; !(got < 0.00115) {
		t.Errorf("M2 holds cells for %.5f s", got)
	}
}

func TestTimeSharingGetsNoBetterByAskingForLess(t *testing.T) {
	at := func(alpha string) plan.Point {
		return trials.Plan(t, strings.Replace(networks.Ring(6, "sessions: {pairs: 1}", "cover: all", "strategy: time_shared", "anonymity: "+alpha), "200\ndeadline: 20ms", "300\ndeadline: 10ms", 1)).Plan.Point
	}
	less, more := at("0.66"), at("0.7")
	near(t, "sum-rate", more.SumRate, 273, 0.5)
	if near(t, "α", less.Anonymity, 0.66, 0.002); more.SumRate > less.SumRate || more.Anonymity < 0.7-1e-6 {
		t.Errorf("got %+v and %+v", less, more)
	}
}
