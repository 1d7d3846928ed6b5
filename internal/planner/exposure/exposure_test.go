package exposure_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/exposure"
	"github.com/veilhop/veilhop/test/networks"
)

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s is %.7g, want %.7g ± %.2g", what, got, want, tolerance)
	}
}

func lawOf(t *testing.T, source string) law.Law {
	n := networks.Parse(t, source).Network
	return law.New(n, law.Strategy{{{Choice: networks.Draw(n, 0).Choice, Probability: 1}}})
}

func estimate(l law.Law, count int) exposure.Exposure {
	rng := rand.New(rand.NewPCG(1, 1))
	draws := make([]topology.Draw, count)
	for i := range draws {
		entries := l.Network().Prior.Draw(rng)
		draws[i] = topology.Draw{Entries: entries, Choice: l.Strategy().Draw(entries, rng)}
	}
	return exposure.Estimate(l, draws)
}

func TestTheWorstSourceIsNamed(t *testing.T) {
	l := lawOf(t, networks.Ring(5, "sessions: {pairs: 1}", "covert: [N01, N04]", "cover: all"))
	for _, e := range []exposure.Exposure{exposure.Of(l.(*law.Listing)), estimate(l, 1000)} {
		// The six sessions with a visible relay are identified. Both of N00's relays are covert.
		near(t, "identified", e.Identified, 6.0/20, 1e-9)
		near(t, "N00", e.Sources["N00"], 1, 1e-9)
		near(t, "the worst source", e.Sources[e.Worst], 0.25, 1e-9)
	}
}

// Two of sixteen pairs talk through one relay. With four different ends, which happens in 72 of the 120 sessions, the look does not
// say who talks to whom: that is one bit for each of four pairs. Otherwise it says all.
func TestSwappedEndsHideAFlowListedOrNot(t *testing.T) {
	const network = `{rate: 500, deadline: 4ms, covert: all,
		links: {S1: [M], S2: [M], S3: [M], S4: [M], M: [R1, R2, R3, R4], R1: [D1], R2: [D2], R3: [D3], R4: [D4]},
		sessions: {pairs: 2, listed: %v, demands: {S1: &all {D1: 1, D2: 1, D3: 1, D4: 1}, S2: *all, S3: *all, S4: *all}}}`
	want := 72.0 / 120 * 4 / 16 / theory.BinaryEntropy(2.0/16) // 0.276
	listed, unlisted := lawOf(t, fmt.Sprintf(network, true)), lawOf(t, fmt.Sprintf(network, false))
	for _, e := range []exposure.Exposure{exposure.Of(listed.(*law.Listing)), estimate(listed, 1000), estimate(unlisted, 1000)} {
		if len(e.Flows) != 16 {
			t.Fatalf("got %+v", e)
		}
		near(t, "the worst flow", e.Flows[0].Anonymity, want, 0.001)
		near(t, "the best flow", e.Flows[15].Anonymity, want, 0.001)
		near(t, "identified", e.Identified, 48.0/120, 0.001)
	}
}

func TestAPairThatIsSeldomDrawnIsLeftOut(t *testing.T) {
	e := estimate(lawOf(t, networks.Ring(5, "covert: all", "sessions: {pairs: 2, listed: false, demands: {N00: {N01: 1, N02: 1, N03: 1, N04: 0.0001}}}")), 200)
	if len(e.Flows) != 3 || len(e.Sources) != 0 {
		t.Errorf("got %+v", e)
	}
}
