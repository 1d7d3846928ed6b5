package lanes

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/optimize/convex/lp"
	"pgregory.net/rapid"

	"github.com/veilhop/veilhop/internal/model/topology"
)

func networkOf(caps ...float64) *topology.Graph {
	n := &topology.Graph{}
	for _, rate := range caps {
		n.Nodes = append(n.Nodes, topology.Node{Rate: rate})
	}
	return n
}

func TestRates(t *testing.T) {
	for _, c := range []struct {
		name        string
		caps        []float64
		seen        topology.Observation
		total, fair []float64
	}{
		{"shared relay", []float64{10, 10, 10}, topology.Observation{{0, 2}, {1, 2}}, []float64{5, 5}, []float64{5, 5}},
		{"slow source", []float64{2, 10, 10}, topology.Observation{{0, 2}, {1, 2}}, []float64{2, 8}, []float64{2, 8}},
		{"long fragment starves", []float64{10, 10}, topology.Observation{{0}, {0, 1}, {1}}, []float64{10, 0, 10}, []float64{5, 5, 5}},
		{"ties are fair", []float64{12, 12, 12}, topology.Observation{{0}, {0, 1}, {0, 2}, {1}}, []float64{6, 0, 6, 12}, []float64{4, 4, 4, 8}},
	} {
		n := networkOf(c.caps...)
		for _, want := range [][]float64{c.total, c.fair} {
			if got, err := Rates(n, c.seen); err != nil || !slices.Equal(got, want) {
				t.Errorf("%s, fair %v: got %v, %v; want %v", c.name, n.Fair, got, err, want)
			}
			n.Fair = true
		}
	}
}

// The answer is unique, so it must not depend on the order of the fragments.
func TestLargestTotalWithinCapsInAnyOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n := networkOf(rapid.SliceOfN(rapid.SampledFrom([]float64{1, 250, 500, 500, 500, 733, 1000}), 2, 12).Draw(t, "caps")...)
		id := rapid.Map(rapid.IntRange(0, len(n.Nodes)-1), func(i int) topology.ID { return topology.ID(i) })
		var seen topology.Observation
		for range rapid.IntRange(1, 14).Draw(t, "fragments") {
			seen = append(seen, rapid.SliceOfNDistinct(id, 1, 4, rapid.ID).Draw(t, "fragment"))
		}
		rates, err := Rates(n, seen)
		if err != nil {
			t.Fatal(err)
		}
		limits, scale := limitsOf(n, seen)
		for _, l := range limits {
			load := 0.0
			for _, f := range l.fragments {
				load += rates[f]
			}
			if load > l.cap*scale+1e-4 {
				t.Fatalf("load %v above cap %v", load, l.cap*scale)
			}
		}
		p, total := raise(limits, make([]float64, len(seen)), slices.Repeat([]bool{true}, len(seen)))
		if x, err := withGonum(&p, total); err != nil || math.Abs(floats.Dot(x, total)*scale-floats.Sum(rates)) > 1e-3 {
			t.Fatalf("total %v is not the largest, %v: %v", floats.Sum(rates), x, err)
		}
		slices.Reverse(seen)
		reversed, err := Rates(n, seen)
		if slices.Reverse(reversed); err != nil || floats.Distance(rates, reversed, 1) > 1e-2 {
			t.Fatalf("%v, but in reverse order %v: %v", rates, reversed, err)
		}
	})
}

func withGonum(p *program, objective []float64) ([]float64, error) {
	m, n := len(p.rows), len(objective)
	a, cost, basis := mat.NewDense(m, n+m, nil), make([]float64, n+m), make([]int, m)
	floats.ScaleTo(cost[:n], -1, objective)
	for i, row := range p.rows {
		copy(a.RawRowView(i), row)
		a.Set(i, n+i, 1)
		basis[i] = n + i
	}
	_, x, err := lp.Simplex(cost, a, p.bounds, tolerance, basis)
	if err != nil {
		return nil, err
	}
	return x[:n], nil
}
