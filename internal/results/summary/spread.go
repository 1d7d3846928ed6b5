package summary

import (
	"math"
	"slices"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/node/tally"
)

// A spread is the distribution of delays over many sessions.
type spread struct {
	pieces []piece
	cells  uint64
}

// A piece is a distribution that is even between some of its quantiles.
type piece struct {
	weight float64
	levels []float64
	delays []time.Duration
}

func (p *piece) below(delay time.Duration) float64 {
	i, _ := slices.BinarySearch(p.delays, delay+1)
	if i == 0 || i == len(p.delays) {
		return float64(min(i, 1))
	}
	return p.levels[i-1] + (p.levels[i]-p.levels[i-1])*float64(delay-p.delays[i-1])/float64(p.delays[i]-p.delays[i-1])
}

// add merges the pieces into one when there are many.
func (s *spread) add(c *tally.Cohort, weight float64) {
	const mostPieces, levels = 128, 401
	if len(c.Delays) != len(tally.Levels) || weight == 0 {
		return
	}
	if s.pieces, s.cells = append(s.pieces, piece{weight, tally.Levels[:], c.Delays}), s.cells+c.Timed; len(s.pieces) < mostPieces {
		return
	}
	merged := piece{weight: s.weight(), levels: floats.Span(make([]float64, levels), 0, 1)}
	for _, level := range merged.levels {
		merged.delays = append(merged.delays, s.quantile(level))
	}
	s.pieces = append(s.pieces[:0], merged)
}

func (s *spread) weight() (total float64) {
	for _, p := range s.pieces {
		total += p.weight
	}
	return total
}

func (s *spread) quantile(level float64) time.Duration {
	low, high, wanted := time.Duration(math.MaxInt64), time.Duration(math.MinInt64), level*s.weight()
	for _, p := range s.pieces {
		low, high = min(low, p.delays[0]), max(high, p.delays[len(p.delays)-1])
	}
	for low < high {
		middle, below := low+(high-low)/2, 0.0
		for i := range s.pieces {
			below += s.pieces[i].weight * s.pieces[i].below(middle)
		}
		if below >= wanted {
			high = middle
		} else {
			low = middle + 1
		}
	}
	return low
}

// percentiles leaves out one that fewer than five cells lie beyond.
func (s *spread) percentiles(mean Figure) Percentiles {
	at := func(level float64) Figure {
		if !mean.Known() || float64(s.cells)*(1-level) < 5 {
			return Missing
		}
		return Figure(s.quantile(level).Seconds())
	}
	return Percentiles{at(0.5), at(0.9), at(0.99)}
}
