package lanes

import (
	"errors"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/optimize/convex/lp"
)

// tolerance is relative to the largest cap.
const tolerance = 1e-9

// A program maximizes over x ≥ 0 subject to rows·x ≤ bounds. No bound is
// negative, so x = 0 is feasible and the simplex method can start there.
type program struct {
	rows   [][]float64
	bounds []float64
}

func (p *program) add(row []float64, bound float64) {
	if bound < tolerance {
		bound = 0
	}
	p.rows, p.bounds = append(p.rows, row), append(p.bounds, bound)
}

func (p *program) maximize(objective []float64) ([]float64, error) {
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

// totalWeight is how much more the total counts than the lowest rate. It makes
// one objective of the two, which keeps x = 0 feasible. The rows hold only
// zeros and ones, so giving up some total never gains this many times as much.
const totalWeight = 1e4

// fairestOfLargest returns the max-min fairest of the allocations with the
// largest total, given the max-min fairest of all.
func fairestOfLargest(limits []limit, fair []float64) ([]float64, error) {
	n := len(fair)
	floor, rising := make([]float64, n), slices.Repeat([]bool{true}, n)
	for first := true; slices.Contains(rising, true); first = false {
		p, objective := raise(limits, floor, rising)
		objective[n] += 1 / totalWeight
		x, err := p.maximize(objective)
		if err != nil {
			return nil, err
		}
		for f := range floor {
			if rising[f] {
				floor[f] += x[n]
			}
		}
		if first && floats.Sum(floor)+floats.Sum(x[:n]) <= floats.Sum(fair)+tolerance {
			return fair, nil
		}
		if err := stopBlocked(limits, floor, rising, x[:n]); err != nil {
			return nil, err
		}
	}
	return floor, nil
}

// raise returns the program whose variables are each fragment's rate above its
// floor and, last, a rise common to the rising ones. The objective is the total.
func raise(limits []limit, floor []float64, rising []bool) (p program, total []float64) {
	n := len(floor)
	for _, l := range limits {
		row, room := make([]float64, n+1), l.cap
		for _, f := range l.fragments {
			row[f], room = 1, room-floor[f]
			if rising[f] {
				row[n]++
			}
		}
		p.add(row, room)
	}
	total = slices.Repeat([]float64{1}, n+1)
	total[n] = 0
	for _, r := range rising {
		if r {
			total[n]++
		}
	}
	return p, total
}

// stopBlocked clears rising for each fragment that cannot pass its floor
// without lowering the total. Those with some extra have shown that they can.
func stopBlocked(limits []limit, floor []float64, rising []bool, extra []float64) error {
	p, total := raise(limits, floor, rising)
	stopped := false
	for f := range floor {
		if !rising[f] || extra[f] > 100*tolerance {
			continue
		}
		objective := slices.Clone(total)
		objective[f] += 1 / totalWeight
		objective[len(floor)] += 1 / totalWeight
		x, err := p.maximize(objective)
		if err != nil {
			return err
		}
		if x[f]+x[len(floor)] <= 100*tolerance {
			rising[f], stopped = false, true
		}
	}
	if !stopped {
		return errors.New("the linear program did not settle")
	}
	return nil
}
