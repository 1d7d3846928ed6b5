package prior_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/model/prior"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// line is A - B - C, with links both ways.
var line = &topology.Graph{Nodes: []topology.Node{
	{Name: "A", Neighbours: []topology.ID{1}}, {Name: "B", Neighbours: []topology.ID{0, 2}}, {Name: "C", Neighbours: []topology.ID{1}},
}}

// With demands of 1, 2 and 3, the three sessions of two flows weigh 2, 3 and 6.
func TestAListAndAProductAreOneLaw(t *testing.T) {
	pairs := prior.Pairs{Flows: 2, Among: []topology.ID{0, 1, 2}, Demands: map[[2]topology.ID]float64{{0, 1}: 1, {0, 2}: 2, {2, 0}: 3}}
	list, _, err := pairs.Build(line)
	pairs.Unlisted = true
	product, _, _ := pairs.Build(line)
	if err != nil || !list.Listed() || product.Listed() {
		t.Fatal(err)
	}
	for s, entries := range [][]int{{1, 2}, {0, 2}, {0, 1}} {
		want := []float64{6, 3, 2}[s] / 11
		listed, unlisted := math.Exp(list.LogProbability([]int{s})), math.Exp(product.LogProbability(entries))
		if math.Abs(listed-want) > 1e-12 || math.Abs(unlisted-want) > 1e-12 || list.Session([]int{s}).Key() != product.Session(entries).Key() {
			t.Errorf("session %d has the probabilities %g and %g, want %g", s, listed, unlisted, want)
		}
	}
	if math.Abs(list.Entropy()-product.Entropy()) > 1e-9 || math.Abs(prior.Bits(list)-math.Log2(3)) > 1e-9 || math.Abs(prior.Bits(product)-math.Log2(3)) > 1e-9 {
		t.Errorf("got entropies of %g and %g", list.Entropy(), product.Entropy())
	}
	drawn, rng := make([]float64, 3), rand.New(rand.NewPCG(1, 1))
	for range 10_000 {
		for _, e := range product.Draw(rng) {
			drawn[e] += 1e-4
		}
	}
	if want := []float64{5.0 / 11, 8.0 / 11, 9.0 / 11}; !floats.EqualApprox(product.Shares(), want, 1e-9) || !floats.EqualApprox(drawn, want, 0.02) {
		t.Errorf("the shares are %.3f, and %.3f were drawn", product.Shares(), drawn)
	}
}

func TestPairsThatCannotBeHad(t *testing.T) {
	_, _, err := prior.Pairs{Flows: 7, Among: []topology.ID{0, 1, 2}}.Build(line)
	if err == nil || !strings.Contains(err.Error(), "paths join only 6") {
		t.Errorf("got %v", err)
	}
}

func TestPermutationsGiveEachSourceADestination(t *testing.T) {
	star := &topology.Graph{Nodes: []topology.Node{
		{Name: "D1"}, {Name: "D2"}, {Name: "M", Neighbours: []topology.ID{0, 1}}, {Name: "S1", Neighbours: []topology.ID{2}}, {Name: "S2", Neighbours: []topology.ID{2}},
	}}
	p, err := prior.Permutations(star)
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, session := range p.Entries() {
		got = append(got, fmt.Sprint(star.List(session.Flows[0].Path), star.List(session.Flows[1].Path), session.Probability))
	}
	if want := "[[S1, M, D1][S2, M, D2]0.5 [S1, M, D2][S2, M, D1]0.5]"; fmt.Sprint(got) != want {
		t.Errorf("got %v", got)
	}
}
