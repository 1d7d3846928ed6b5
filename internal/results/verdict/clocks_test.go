package verdict_test

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/clocks"
	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/networks"
)

var sources, first, second = []string{"S1", "S2", "S3", "S4"}, []string{"M1", "M3"}, []string{"M2", "M4"}

const pooled = "covert: [M1, M3]\nepochs: pooled"

func TestSlowClocksThatAreSlightlyBehind(t *testing.T) {
	census(t, 2*time.Second, "covert: []").skew(-300*time.Microsecond, 0, first...).skew(-600*time.Microsecond, 0, second...).expect(t, 0.436, summary.NoLeak)
	for _, behind := range []time.Duration{3 * time.Millisecond, 5 * time.Millisecond, 50 * time.Millisecond} {
		census(t, 5*time.Second, pooled).skew(-behind, 0, append(first, second...)...).expect(t, 0.436, summary.Leak)
	}
}

func TestLongLinks(t *testing.T) {
	census(t, 2*time.Second, "covert: []", "link: {delay: 20ms}").expect(t, 0.436, summary.NoLeak)
	// The same delays, when the network file does not know of them.
	census(t, 2*time.Second, "covert: []").skew(20*time.Millisecond, 0, first...).skew(40*time.Millisecond, 0, second...).expect(t, 0.436, summary.NoLeak)
}

func acrossHosts(r *trial) *trial {
	return r.skew(240*time.Millisecond, 60, "S1").skew(-200*time.Millisecond, -100, "S2").skew(30*time.Millisecond, 0, "S3").skew(-3*time.Millisecond, 20, "S4").
		skew(-120*time.Millisecond, 100, "M1").skew(10*time.Millisecond, -40, "M3").skew(77*time.Millisecond, -70, "M2")
}

func TestSlowOffsetsDriftLinksAndJitterTogether(t *testing.T) {
	const link = "link: {delay: 40ms, jitter: 1ms}"
	r := acrossHosts(census(t, 5*time.Second, "covert: []", link))
	r.expect(t, 0.436, summary.NoLeak)
	found := map[string][2]float64{}
	for _, c := range r.Analyze(t).Result.Channels {
		found[c.Node] = [2]float64{c.Offset, c.Drift}
	}
	// In the middle of the 120 s, S1 is 243.6 ms ahead and M1 114 ms behind.
	if offset, drift := found["S1"][0]-found["M1"][0], found["S1"][1]-found["M1"][1]; math.Abs(offset-0.3576) > 0.001 || math.Abs(drift+40) > 5 {
		t.Errorf("S1 is %.4f s and %.1f ppm ahead of M1; want 0.3576 and -40", offset, drift)
	}
	acrossHosts(census(t, 5*time.Second, pooled, link)).judge(t, summary.Leak)
	acrossHosts(census(t, 5*time.Second, "covert: [M1, M3]", link)).expect(t, 0.727, summary.NoLeak)
}

func TestSlowTrueClocksAreLeftAlone(t *testing.T) {
	for _, line := range []string{"covert: []", pooled, "covert: []\ntick: 1ms", "covert: []\nmix: {exponential: 2ms}"} {
		census(t, 5*time.Second, line).expectTrueClocks(t, line)
	}
}

func TestSlowLinksThatRunBothWays(t *testing.T) {
	for _, link := range []string{"link: {delay: 0s}", "link: {delay: 700us}", "link: {delay: 3ms, jitter: 200us}", "link: {delay: 40ms, jitter: 1ms}"} {
		r := simulate(t, planned(t, networks.Ring(7, "sessions: {pairs: 1}", "cover: all", "covert: []", link)), experiment.All, 3*time.Second, 1)
		r.expect(t, r.Facts.Planned.Anonymity, summary.NoLeak)
		r.skew(-90*time.Millisecond, 50, "N01").skew(7*time.Millisecond, -80, "N02", "N03").skew(300*time.Microsecond, 0, "N05")
		if r.expect(t, r.Facts.Planned.Anonymity, summary.NoLeak); t.Failed() {
			t.Fatal(link, r.Analyze(t).Result.Links)
		}
	}
}

// These draws use the link between N01 and N02 in one direction only. With an offset, its lag alone cannot say which.
func TestACycleTellsTheDirectionOfALink(t *testing.T) {
	r := simulate(t, planned(t, networks.Ring(7, "sessions: {pairs: 1}", "cover: all", "covert: []")), 42, 3*time.Second, 4)
	r.skew(-90*time.Millisecond, 50, "N01").skew(7*time.Millisecond, -80, "N02", "N03")
	r.expect(t, r.Facts.Planned.Anonymity, summary.NoLeak)
}

// onHosts makes a run a live one, with each node on a host of its own.
func (r *trial) onHosts() *trial {
	r.Facts.Seats = map[string]public.Seat{}
	for id, node := range r.Network.Nodes {
		r.Facts.Seats[node.Name] = public.Seat{Machine: id + 1}
	}
	r.Facts.Windows[0].Start = public.SimulationStart.Add(1)
	return r
}

// stalled holds all nodes up together, some 15 times a second and for up to 20 ms. They then send
// at once what fell due in the last millisecond, and skip the rest.
func (r *trial) stalled(seed uint64) *trial {
	rng := rand.New(rand.NewPCG(seed, 7))
	start, end := int64(0), r.Heard[0].UnixNano
	kept := r.Heard[:0]
	for _, s := range r.Heard {
		for s.UnixNano >= end {
			start = end + int64(rng.ExpFloat64()*float64(time.Second/15))
			end = start + int64(100e3*math.Pow(200, rng.Float64()))
		}
		if s.UnixNano >= start {
			if end-s.UnixNano > int64(time.Millisecond) {
				continue
			}
			s.UnixNano = end
		}
		kept = append(kept, s)
	}
	r.Heard = kept
	return r
}

// clocksOf returns each channel's clock, and the visible links.
func (r *trial) clocksOf(t *testing.T) (map[string]clocks.Clock, []clocks.Link) {
	result := r.Analyze(t).Result
	byNode := map[string]clocks.Clock{}
	for _, c := range result.Channels {
		byNode[c.Node] = c.Clock
	}
	return byNode, result.Links
}

const tick = 500 * time.Microsecond

func tickedRun(t *testing.T, covert string, seed uint64) *trial {
	network := networks.Single(200_000, "deadline: 10ms", "tick: "+tick.String(), covert)
	return simulate(t, planned(t, network), 1, 4*time.Second, seed).stalled(seed).onHosts()
}

func TestSlowTicksAndStallsGiveNoOffsetAtACovertRelay(t *testing.T) {
	for seed := range uint64(3) {
		found, links := tickedRun(t, "covert: [B]", seed).clocksOf(t)
		if found["S"] != (clocks.Clock{}) || found["B"] != (clocks.Clock{}) || len(links) > 0 {
			t.Errorf("seed %d: got %+v and the links %+v", seed, found, links)
		}
	}
}

func TestSlowTicksAndStallsDoNotHideTheOffsetOfAVisibleRelay(t *testing.T) {
	for seed, ahead := range []time.Duration{-200 * time.Millisecond, 800 * time.Microsecond, 37_130 * time.Microsecond} {
		const ppm = 40
		found, links := tickedRun(t, "covert: []", uint64(seed)).skew(ahead, ppm, "B").clocksOf(t)
		want := ahead.Seconds() + 2*ppm/1e6 // in the middle of the run
		offset := found["B"].Offset - found["S"].Offset
		if math.Abs(offset-want) > tick.Seconds()/10 || len(links) != 1 {
			t.Errorf("B is %.6f s ahead, with the links %+v; want %.6f s and one link", offset, links, want)
		}
	}
}

// Where the delays differ, flows between the same two relays take different ways, each with its own lag.
func TestDetoursAreNoOffset(t *testing.T) {
	const links = `
rate: 500
deadline: 8ms
covert: []
links:
  S: [A]
  T: [A]
  A: [{to: B, delay: 2ms}, {to: C, delay: 3ms}]
  C: [{to: B, delay: 4ms}]
  B: [D, E]
sessions:
  - {paths: [[S, A, B, D]]}
  - {paths: [[T, A, C, B, E]]}
  - {paths: [[S, A, C, B, D]]}
`
	for _, ahead := range []time.Duration{0, 50 * time.Millisecond} {
		r := simulate(t, planned(t, links), experiment.All, 3*time.Second, 1).skew(ahead, 0, "B")
		found, _ := r.clocksOf(t)
		if offset := found["B"].Offset - found["A"].Offset; math.Abs(offset-ahead.Seconds()) > 50e-6 {
			t.Errorf("B is %.6f s ahead of A; want %v", offset, ahead)
		}
	}
}

// A regular schedule's peak has side lobes, and jitter that exceeds the delay piles cells up at no lag.
func TestOtherPeaksOfAVisibleLinkAreNoOffset(t *testing.T) {
	for _, line := range []string{"schedule: {erlang: 32}", "link: {jitter: 5ms}"} {
		r := simulate(t, planned(t, networks.Ring(5, "sessions: {pairs: 1}", "covert: []", line)), 6, 2*time.Second, 1)
		r.expectTrueClocks(t, line)
	}
}

// expectTrueClocks searches a capture that is not skewed.
func (r *trial) expectTrueClocks(t *testing.T, name string) {
	t.Helper()
	r.Brought = true
	found, _ := r.clocksOf(t)
	for node, c := range found {
		if c.Offset != 0 || c.Drift != 0 {
			t.Errorf("%q: %s is %g s and %g ppm ahead", name, node, c.Offset, c.Drift)
		}
	}
}

func TestSlowManyFlowsOnTrueClocksGetNoOffset(t *testing.T) {
	for _, link := range []string{"link: {delay: 0s}", "link: {delay: 3ms, jitter: 200us}"} {
		network := strings.Replace(networks.Mesh(24, 200, "20ms", "covert: []", "allocation: fair", link), "pairs: 1", "pairs: 20", 1)
		simulate(t, planned(t, network), 10, 20*time.Second, 1).expectTrueClocks(t, link)
	}
}
