package redraw_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/results/redraw"
	"github.com/veilhop/veilhop/test/networks"
)

// null is for four sessions: S1 or S2, which shows, to D1 or D2, which does not. D1 is three times as likely.
func null(t *testing.T, lines string, census bool, sessions ...int) *redraw.Null {
	n := networks.Parse(t, "rate: 100\ndeadline: 4ms\nlinks: {S1: [B], S2: [B], B: [D1, D2]}\nsessions: {pairs: 1, demands: {S1: {D1: 3, D2: 1}, S2: {D1: 3, D2: 1}}}\ncovert: []\n"+lines).Network
	var drawn []redraw.Drawn
	for row, session := range sessions {
		drawn = append(drawn, redraw.Drawn{Row: row, Index: row, Draw: topology.Draw{Entries: []int{session}}})
	}
	return redraw.NewNull(law.New(n, law.Strategy{{{Probability: 1}}}), drawn, census, 1)
}

func TestARedrawKeepsTheLookAndFollowsThePrior(t *testing.T) {
	n, rng := null(t, "", false, 1, 2), rand.New(rand.NewPCG(1, 1))
	var shares [4]float64
	for range 4000 {
		for i, k := range n.Redraw(rng) {
			session := n.Sets[i].Candidates[k].Entries[0]
			if session/2 != i {
				t.Fatalf("session %d was redrawn as %d", i+1, session)
			}
			shares[session] += 1.0 / 4000
		}
	}
	if math.Abs(shares[0]-0.75) > 0.03 || math.Abs(shares[2]-0.75) > 0.03 {
		t.Errorf("got %.2f", shares)
	}
}

func TestAPerfectAttackerIsAsRareAsTheTruth(t *testing.T) {
	sessions := []int{1, 2, 3}
	n := null(t, "", false, sessions...)
	perfect := n.Rank(func(row int, entries []int) float64 {
		if entries[0] == sessions[row] {
			return 1
		}
		return 0
	})
	blind := n.Rank(func(int, []int) float64 { return 0 })
	if want := 0.25 * 0.75 * 0.25; math.Abs(n.Least()-want) > 1e-12 || math.Abs(perfect-want) > 0.007 || blind != 1 {
		t.Errorf("the least p-value is %g, a perfect attacker has %g, and a blind one %g", n.Least(), perfect, blind)
	}
}

func TestACensusIsShuffled(t *testing.T) {
	n, rng := null(t, "", true, 3, 0, 2, 1), rand.New(rand.NewPCG(1, 1))
	for range 20 {
		var sessions []int
		for i, k := range n.Redraw(rng) {
			sessions = append(sessions, n.Sets[i].Candidates[k].Entries[0])
		}
		if slices.Sort(sessions); !slices.Equal(sessions, []int{0, 1, 2, 3}) {
			t.Fatalf("got %v", sessions)
		}
	}
	if n.Least() != 0.25 {
		t.Errorf("got %g", n.Least())
	}
}

func TestASessionThatStaysIsRedrawnAsAWhole(t *testing.T) {
	n := null(t, "stay: 0.999", false, 1, 1, 1, 0, 0)
	if len(n.Sets) != 2 || !slices.Equal(n.Sets[0].Rows, []int{0, 1, 2}) || n.Truth[0] != 1 || n.Truth[1] != 0 {
		t.Errorf("got %+v", n.Sets)
	}
}

func TestManyCandidatesAreNarrowedToASampleWithTheTruth(t *testing.T) {
	var all []law.Candidate
	for session := range 100 {
		all = append(all, law.Candidate{Entries: []int{session}, Probability: 0.01})
	}
	kept, truth := redraw.Narrow(all, []int{42}, 10, rand.New(rand.NewPCG(1, 1)))
	if len(kept) != 10 || kept[truth].Entries[0] != 42 || kept[3].Probability != 0.1 {
		t.Errorf("got %+v and %d", kept, truth)
	}
}
