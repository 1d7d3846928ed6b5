package tally

import (
	"math"
	"slices"
	"time"
)

// A Spread is the distribution of delays over many sessions.
type Spread struct {
	pieces []piece
	cells  uint64
}

// A piece is a distribution that is even between some of its quantiles.
type piece struct {
	weight float64
	levels []float64
	delays []time.Duration
}

// pieceOf returns the distribution of a cohort's delays. Each delay that it gives is that of one
// cell, which makes a step. Only the cells between two such are taken as evenly spread. To spread
// the slowest cell of a short session too would put the tail far off.
func pieceOf(c *Cohort, weight float64) piece {
	p, cells := piece{weight: weight}, float64(c.Timed)
	var previous uint64
	for i, level := range Levels {
		rank := Rank(level, c.Timed)
		if rank > previous {
			p.levels = append(p.levels, float64(rank-1)/cells, float64(rank)/cells)
			p.delays = append(p.delays, c.Delays[i], c.Delays[i])
		}
		previous = rank
	}
	return p
}

// below returns the share of the cells that took at most the given delay.
func (p *piece) below(delay time.Duration) float64 {
	i, _ := slices.BinarySearch(p.delays, delay+1)
	switch i {
	case 0:
		return 0
	case len(p.delays):
		return 1
	}
	along := float64(delay-p.delays[i-1]) / float64(p.delays[i]-p.delays[i-1])
	return p.levels[i-1] + along*(p.levels[i]-p.levels[i-1])
}

// Add adds the delays of a cohort, which together get the given weight.
func (s *Spread) Add(c *Cohort, weight float64) {
	const mostPieces = 128
	if len(c.Delays) != len(Levels) || c.Timed == 0 || weight == 0 {
		return
	}
	s.pieces = append(s.pieces, pieceOf(c, weight))
	s.cells += c.Timed
	if len(s.pieces) == mostPieces {
		s.merge()
	}
}

// merge replaces all pieces by one. Its levels are on the arcsine scale, as in a t-digest,
// and so closest together in the tails.
func (s *Spread) merge() {
	const steps = 400
	merged := piece{weight: s.weight()}
	for step := range steps + 1 {
		level := (1 - math.Cos(math.Pi*float64(step)/steps)) / 2
		merged.levels = append(merged.levels, level)
		merged.delays = append(merged.delays, s.Quantile(level))
	}
	s.pieces = append(s.pieces[:0], merged)
}

func (s *Spread) weight() (total float64) {
	for _, p := range s.pieces {
		total += p.weight
	}
	return total
}

// Supports reports whether at least five delays lie beyond a level, which its quantile needs.
func (s *Spread) Supports(level float64) bool { return float64(s.cells)*(1-level) >= 5 }

// Quantile needs some delays.
func (s *Spread) Quantile(level float64) time.Duration {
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
