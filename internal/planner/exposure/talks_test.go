package exposure_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/exposure"
	"github.com/veilhop/veilhop/test/networks"
)

func ownChoice(n *spec.Network) law.Strategy {
	return law.Strategy{{{Choice: topology.Choice{Covert: n.Covert, Cover: n.Cover}, Probability: 1}}}
}

// On a ring of five, the air shows both ends of a call. Only who called is left, and that protects neither.
func TestWhoCalledDoesNotHideWithWhomANodeTalks(t *testing.T) {
	n := networks.Parse(t, networks.Ring(5, "sessions: {pairs: 1, replies: true}", "covert: []")).Network
	listing := law.NewListing(n, ownChoice(n))
	e := exposure.Of(listing)
	if math.Abs(listing.Anonymity()-1/math.Log2(20)) > 1e-9 || len(e.Sources) != 5 || len(e.Flows) != 0 {
		t.Fatalf("α is %g, with %+v", listing.Anonymity(), e)
	}
	for source, anonymity := range e.Sources {
		if anonymity != 0 {
			t.Errorf("%s has %g", source, anonymity)
		}
	}
}

// Three of twelve ordered pairs often hold both A → B and B → A, which must count once.
func TestAPairWithRepliesIsNamedOnceAndCountedOnce(t *testing.T) {
	const rest = "rate: 200\ndeadline: 20ms\ntwo_way: true\nlinks: {A: [B], B: [C], C: [D]}\ncovert: []\n"
	listed := networks.Parse(t, rest+"sessions: {pairs: 3, replies: true}").Network
	want := exposure.Of(law.NewListing(listed, ownChoice(listed))).Flows

	n := networks.Parse(t, rest+"sessions: {pairs: 3, replies: true, listed: false}").Network
	draws, rng := make([]topology.Draw, 2000), rand.New(rand.NewPCG(1, 1))
	for i := range draws {
		draws[i].Entries = n.Prior.Draw(rng)
	}
	got := exposure.Estimate(law.New(n, ownChoice(n)), draws).Flows
	if len(got) != 6 || len(want) != 6 {
		t.Fatalf("got %+v, and %+v if listed", got, want)
	}
	for _, w := range want {
		i := slices.IndexFunc(got, func(g exposure.Ends) bool { return g.From == w.From && g.To == w.To })
		if i < 0 || !got[i].TwoWay || math.Abs(got[i].Anonymity-w.Anonymity) > 0.01 {
			t.Errorf("got %+v, want %+v among them", got, w)
		}
	}
}
