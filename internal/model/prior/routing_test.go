package prior_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/model/prior"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// kite has a slow link between A and C, a quick way round by B, and D behind C.
var kite = &topology.Graph{Nodes: []topology.Node{
	{Name: "A", Neighbours: []topology.ID{1, 2}, Links: delays(2, 30)},
	{Name: "B", Neighbours: []topology.ID{0, 2}, Links: delays(2, 3)},
	{Name: "C", Neighbours: []topology.ID{0, 1, 3}, Links: delays(30, 3, 1)},
	{Name: "D", Neighbours: []topology.ID{2}, Links: delays(1)},
}}

func delays(milliseconds ...time.Duration) (links []topology.Link) {
	for _, ms := range milliseconds {
		links = append(links, topology.Link{Delay: ms * time.Millisecond})
	}
	return links
}

// kitePairs has A to C and B to D, with two routes each, and C to D with one.
func kitePairs(flows int, routing prior.Routing) prior.Pairs {
	demands := map[[2]topology.ID]float64{{0, 2}: 2, {1, 3}: 1, {2, 3}: 1}
	return prior.Pairs{Flows: flows, Among: []topology.ID{0, 1, 2, 3}, Demands: demands, Routing: routing}
}

func build(t *testing.T, pairs prior.Pairs) prior.Prior {
	t.Helper()
	built, _, err := pairs.Build(kite)
	if err != nil {
		t.Fatal(err)
	}
	return built
}

func TestAPairsRoutesShareItsDemand(t *testing.T) {
	for routing, want := range map[prior.Routing]string{
		{}:                           "AC 0.500, BCD 0.250, CD 0.250",
		{LeastDelay: true}:           "ABC 0.500, BCD 0.250, CD 0.250",
		{Among: 3}:                   "AC 0.250, ABC 0.250, BCD 0.125, BACD 0.125, CD 0.250",
		{Among: 3, LeastDelay: true}: "ABC 0.250, AC 0.250, BCD 0.125, BACD 0.125, CD 0.250",
	} {
		var got []string
		for _, entry := range build(t, kitePairs(1, routing)).Entries() {
			got = append(got, fmt.Sprintf("%s %.3f", strings.Join(kite.Names(entry.Flows[0].Path), ""), entry.Probability))
		}
		if strings.Join(got, ", ") != want {
			t.Errorf("%+v: got %q", routing, got)
		}
	}
}

// Two of the three pairs weigh 2, 2 and 1, and have 4, 2 and 2 sessions.
func TestRoutesAddEntropyThatTheEndsDoNotHave(t *testing.T) {
	endsEntropy := -0.8*math.Log2(0.4) - 0.2*math.Log2(0.2)
	for _, unlisted := range []bool{false, true} {
		pairs := kitePairs(2, prior.Routing{Among: 2})
		pairs.Unlisted, pairs.Replies = unlisted, true
		p := build(t, pairs)
		if p.Listed() == unlisted || p.EndsTellAll() || math.Abs(p.EndsEntropy()-endsEntropy) > 1e-9 || math.Abs(p.Entropy()-endsEntropy-1.4) > 1e-9 {
			t.Errorf("unlisted: %v: got %g bits, and %g of the ends", unlisted, p.Entropy(), p.EndsEntropy())
		}
		if math.Abs(prior.Bits(p)-3) > 1e-9 || math.Abs(prior.EndsBits(p)-math.Log2(3)) > 1e-9 {
			t.Errorf("unlisted: %v: got 2^%g sessions, and 2^%g ends", unlisted, prior.Bits(p), prior.EndsBits(p))
		}
		rng := rand.New(rand.NewPCG(1, 1))
		for entry := range p.Entries() {
			drawn := p.DrawWith(entry, rng)
			flows := p.Session(drawn).Flows
			want := 0.2
			if flows[0].Path[0] == 0 {
				want = 0.4
			}
			if !slices.Contains(drawn, entry) || flows[0].Path[0] == flows[2].Path[0] || math.Abs(math.Exp(p.EndsLogProbability(drawn))-want) > 1e-9 {
				t.Errorf("unlisted: %v: drew %v with %d, whose ends have e^%g", unlisted, flows, entry, p.EndsLogProbability(drawn))
			}
		}
	}
}

func TestASampleOfRoutesHasDistinctSessionsOfDistinctPairs(t *testing.T) {
	pairs := kitePairs(2, prior.Routing{Among: 4})
	pairs.Sample = 7 // of 8
	keys := map[string]bool{}
	for _, entry := range build(t, pairs).Entries() {
		if entry.Flows[0].Path[0] != entry.Flows[1].Path[0] {
			keys[entry.Key()] = true
		}
	}
	pairs.Sample = 9
	if all := build(t, pairs).Entries(); len(keys) != 7 || len(all) != 8 {
		t.Errorf("got %d good sessions for 7, and %d for all", len(keys), len(all))
	}
}

func TestADetourIsNamedOnlyForTheDefault(t *testing.T) {
	const want = "[A, C] takes 30.0 ms where 5.0 would do, and the mean is 16.2 ms for 3.8"
	detour := prior.DetourOf(kite, build(t, kitePairs(1, prior.Routing{})))
	if detour == nil || !strings.Contains(detour.Note(kite), want) || !strings.Contains(detour.Note(kite), "routes: least_delay") {
		t.Errorf("got %+v", detour)
	}
	for _, routing := range []prior.Routing{{LeastDelay: true}, {Among: 2}} {
		if detour := prior.DetourOf(kite, build(t, kitePairs(1, routing))); detour != nil {
			t.Errorf("%+v: got %+v", routing, detour)
		}
	}
}
