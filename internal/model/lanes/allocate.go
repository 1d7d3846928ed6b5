package lanes

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/model/topology"
)

// A limit says that the rates of some fragments add up to at most a cap.
type limit struct {
	fragments []int
	cap       float64
}

// Rates returns the rate of each fragment: the largest total under every
// transmitter's cap, ties broken max-min fairly; or, if the network asks for
// it, the max-min fair rates outright. With no covert relay the total is the
// paper's visible sum-rate. The only inputs are the observation and the public
// caps, so the rates on the air can reveal nothing more than the observation does.
func Rates(network *topology.Graph, seen topology.Observation) ([]float64, error) {
	limits, scale := limitsOf(network, seen)
	rates := fill(limits, len(seen))
	if !network.Fair && slices.ContainsFunc(limits, func(l limit) bool { return len(l.fragments) > 1 }) {
		var err error
		if rates, err = fairestOfLargest(limits, rates); err != nil {
			return nil, fmt.Errorf("cannot allocate lane rates: %w; try allocation: fair", err)
		}
	}
	floats.Scale(scale, rates)
	for i, rate := range rates {
		rates[i] = math.Round(rate*1e6) / 1e6 // equal shares must compare equal
	}
	return rates, nil
}

// limitsOf returns one limit per transmitter, with caps divided by scale.
func limitsOf(network *topology.Graph, seen topology.Observation) (limits []limit, scale float64) {
	index := map[topology.ID]int{}
	for f, fragment := range seen {
		for _, id := range fragment {
			if _, ok := index[id]; !ok {
				index[id] = len(limits)
				limits = append(limits, limit{cap: network.Nodes[id].Rate})
				scale = max(scale, network.Nodes[id].Rate)
			}
			limits[index[id]].fragments = append(limits[index[id]].fragments, f)
		}
	}
	for i := range limits {
		limits[i].cap /= scale
	}
	return limits, scale
}

// fill returns the max-min fair rates: all rise together, and each stops when
// one of its transmitters is full.
func fill(limits []limit, n int) []float64 {
	rates, stopped := make([]float64, n), make([]bool, n)
	for slices.Contains(stopped, false) {
		level, tightest := math.Inf(1), limit{}
		for _, l := range limits {
			room, rising := l.cap, 0.0
			for _, f := range l.fragments {
				if stopped[f] {
					room -= rates[f]
				} else {
					rising++
				}
			}
			if rising > 0 && room/rising < level {
				level, tightest = room/rising, l
			}
		}
		for _, f := range tightest.fragments {
			if !stopped[f] {
				rates[f], stopped[f] = level, true
			}
		}
	}
	return rates
}
