package lanes

import (
	"errors"
	"slices"

	"gonum.org/v1/gonum/floats"
)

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
		x, costs, err := p.maximize(objective)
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
		// The costs of the rising fragments add up to the common rise's weight, so each
		// round stops at least one.
		before := slices.Clone(rising)
		for f := range rising {
			rising[f] = rising[f] && costs[f] < 10*tolerance
		}
		if slices.Equal(before, rising) {
			return nil, errors.New("no lane's rate could be fixed")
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
