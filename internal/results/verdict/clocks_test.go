package verdict_test

import (
	"math"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/networks"
)

var sources, first, second = []string{"S1", "S2", "S3", "S4"}, []string{"M1", "M3"}, []string{"M2", "M4"}

const pooled = "covert: [M1, M3]\nepochs: pooled"

func TestClocksThatAreSlightlyBehind(t *testing.T) {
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

func TestOffsetsDriftLinksAndJitterTogether(t *testing.T) {
	const link = "link: {delay: 40ms, jitter: 1ms}"
	r := acrossHosts(census(t, 5*time.Second, "covert: []", link))
	r.expect(t, 0.436, summary.NoLeak)
	clocks := map[string][2]float64{}
	for _, c := range r.Analyze(t).Result.Channels {
		clocks[c.Node] = [2]float64{c.Offset, c.Drift}
	}
	// In the middle of the 120 s, S1 is 243.6 ms ahead and M1 114 ms behind.
	if offset, drift := clocks["S1"][0]-clocks["M1"][0], clocks["S1"][1]-clocks["M1"][1]; math.Abs(offset-0.3576) > 0.001 || math.Abs(drift+40) > 5 {
		t.Errorf("S1 is %.4f s and %.1f ppm ahead of M1; want 0.3576 and -40", offset, drift)
	}
	acrossHosts(census(t, 5*time.Second, pooled, link)).judge(t, summary.Leak)
	acrossHosts(census(t, 5*time.Second, "covert: [M1, M3]", link)).expect(t, 0.727, summary.NoLeak)
}

func TestOneClockIsLeftAlone(t *testing.T) {
	for _, line := range []string{"covert: []", pooled, "covert: []\ntick: 1ms", "covert: []\nmix: {exponential: 2ms}"} {
		for _, c := range census(t, 5*time.Second, line).Analyze(t).Result.Channels {
			if c.Offset != 0 || c.Drift != 0 {
				t.Errorf("%q: %s is %g s and %g ppm ahead", line, c.Node, c.Offset, c.Drift)
			}
		}
	}
}

func TestLinksThatRunBothWays(t *testing.T) {
	for _, link := range []string{"link: {delay: 0s}", "link: {delay: 700us}", "link: {delay: 3ms, jitter: 200us}", "link: {delay: 40ms, jitter: 1ms}"} {
		r := simulate(t, planned(t, networks.Ring(7, "sessions: {pairs: 1}", "cover: all", "covert: []", link)), experiment.All, 3*time.Second, 1)
		r.expect(t, r.Facts.Planned.Anonymity, summary.NoLeak)
		r.skew(-90*time.Millisecond, 50, "N01").skew(7*time.Millisecond, -80, "N02", "N03").skew(300*time.Microsecond, 0, "N05")
		if r.expect(t, r.Facts.Planned.Anonymity, summary.NoLeak); t.Failed() {
			t.Fatal(link, r.Analyze(t).Result.Links)
		}
	}
}
