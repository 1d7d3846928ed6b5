package optimize

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/predict"
	"github.com/veilhop/veilhop/internal/planner/progress"
	"github.com/veilhop/veilhop/test/networks"
)

// Three rivals of 0.5, 0.25 and 0.25 have 0.4, 0 and 2 from other looks. The first two end in proportion to their
// priors, at 2/3 and 1/3 of 1.4, and the third has more than that already.
func TestWaterFillingEvensOutTheRivalsThatGetAny(t *testing.T) {
	weights := []float64{0.5, 0.25, 0.25}
	a := allotter{table: &table{prior: weights, secret: newSecret(weights, []int{0, 0, 0})}, normalizers: []float64{0.4, 0, 2}}
	look := allotment{sessions: []int32{0, 1, 2}, whole: []float32{1, 1, 1}}
	a.begin(&look)
	floats.AddConst(1.0/3, a.normalizers)
	a.improve(&look, 1)
	if !floats.EqualApprox(a.normalizers, []float64{2.8 / 3, 1.4 / 3, 2}, 1e-6) || look.parts[2] != 0 {
		t.Errorf("the parts are %.3f, and the normalizers %.3f", look.parts, a.normalizers)
	}
}

func TestBothSearchesForColumnsCountOneRivalOfEachEnds(t *testing.T) {
	n := networks.Parse(t, networks.Ring(6, "sessions: {pairs: 1, routes: {among: 2}}", "secret: ends", "covert: all", "cover: auto", "anonymity: 0.5")).Network
	predictor := predict.New(n)
	predictor.Limit(10_000)
	table, err := problem{network: n, predictor: predictor}.tabulate(spaceOf(n, n.Covert), progress.Meter{})
	if err != nil {
		t.Fatal(err)
	}
	c := newColumnGeneration(table, table.choices(objectiveOf(n)), progress.Meter{})
	c.setSlope(atPrice(1), 0.002)
	rng := rand.New(rand.NewPCG(1, 1))
	for s := range c.normalizers {
		c.normalizers[s] = 0.1 + rng.Float64()
	}
	s := c.subproblemOf(0)
	served := func(on topology.Set) float64 {
		byEnds := make([]float64, len(table.secret.values))
		for _, m := range s.members {
			if ends := table.secret.valueOf[m.session]; topology.SetOf(c.needs[m.session]...).Without(on).Empty() {
				byEnds[ends] = max(byEnds[ends], c.dual(m))
			}
		}
		return floats.Sum(byEnds)
	}
	highest := 0.0
	for _, on := range n.Cover.Subsets() {
		highest = max(highest, served(on)*math.Exp(-c.costSlope*c.costOf(on.Members())))
	}
	if _, growth := s.exhaust(); math.Abs(growth-highest) > 1e-12 {
		t.Errorf("the highest growth is %g, want %g", growth, highest)
	}
	s.begin(topology.SetOf(0, 1, 2))
	for range 50 {
		id, d := topology.ID(rng.IntN(len(n.Nodes))), growing
		if s.on.Has(id) {
			d = shrinking
		}
		before, stake := served(s.on), s.stakes[id]
		s.flip(id, d)
		if after := served(s.on); math.Abs(s.served-after) > 1e-12 || math.Abs(before+float64(d)*stake-after) > 1e-12 {
			t.Fatalf("a flip with %g at stake leads from %g to %g, and the search has %g", stake, before, after, s.served)
		}
	}
}
