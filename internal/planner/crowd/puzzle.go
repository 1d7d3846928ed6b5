package crowd

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/model/schedule"
)

// A Puzzle is the sets of k pieces that together cover some required fragments.
type Puzzle struct {
	k int
	// A piece is a flow, with its weight and the required fragments that it covers.
	entries []int
	weights []float64
	covers  [][]int32
	// users holds the pieces of each required fragment.
	users [][]int32
}

// puzzle returns nil if there is surely no such set.
func (c *Cut) puzzle(required []int32, weightOf func(entry int) float64) *Puzzle {
	p, places := &Puzzle{k: c.Network.Prior.Size(), users: make([][]int32, len(required))}, make([]int32, len(c.Fragments))
	for i, f := range required {
		places[f] = int32(i + 1)
	}
	for entry, fragments := range c.Of {
		weight := weightOf(entry)
		if weight == 0 {
			continue
		}
		var covers []int32
		for _, f := range fragments {
			if place := places[f] - 1; place >= 0 {
				covers, p.users[place] = append(covers, place), append(p.users[place], int32(len(p.entries)))
			}
		}
		p.entries, p.weights, p.covers = append(p.entries, entry), append(p.weights, weight), append(p.covers, covers)
	}
	if len(p.entries) < p.k || slices.ContainsFunc(p.users, func(users []int32) bool { return len(users) == 0 }) {
		return nil
	}
	return p
}

// LogTotal returns the logarithm of the sum, over all the sets, of the product of their weights.
//
// To count them is hard, so it samples. For each fragment that is not yet covered it picks the first
// piece of the set that covers it. The rest of the set is free, and is summed exactly. The mean is
// unbiased; its logarithm is low by half its relative variance, which errs towards less anonymity.
func (p *Puzzle) LogTotal() float64 {
	const fewest, work, precision = 12, 1_500_000, 0.01
	if p == nil {
		return math.Inf(-1)
	} else if len(p.users) == 0 {
		return New(p.weights, p.k).LogTotal
	}
	s := p.newSampler()
	if s.needs() > p.k {
		return math.Inf(-1)
	}
	var sum, squares, n float64
	scale := math.Inf(-1) // of both
	for n < fewest || s.work < work && (n < 100 || squares/(sum*sum)-1/n > precision*precision) || sum == 0 && s.work < 3*work {
		sample := s.sample()
		if n++; sample > scale {
			sum, squares, scale = sum*math.Exp(scale-sample), squares*math.Exp(2*(scale-sample)), sample
		}
		if !math.IsInf(sample, -1) {
			sum, squares = sum+math.Exp(sample-scale), squares+math.Exp(2*(sample-scale))
		}
	}
	return scale + math.Log(sum/n) - float64(p.k)*math.Log(s.tilt)
}

type sampler struct {
	*Puzzle
	rng *rand.Rand
	// odds are the weights times tilt. Lifts say how much a piece is wanted for covering each fragment.
	tilt                 float64
	odds, surplus, lifts []float64
	order                []int
	gone, covered        []bool
	wants, counts        []float64
	work                 int
}

// newSampler finds odds and lifts with which pieces, taken each by itself, are about k and cover each fragment.
func (p *Puzzle) newSampler() *sampler {
	const rounds, mostLift = 10, 1e4
	s := &sampler{
		Puzzle: p, rng: rand.New(rand.NewPCG(uint64(len(p.entries)), math.Float64bits(floats.Sum(p.weights)))), tilt: 1, lifts: slices.Repeat([]float64{1}, len(p.users)),
		gone: make([]bool, len(p.entries)), covered: make([]bool, len(p.users)), counts: make([]float64, p.k+1),
	}
	lifted := slices.Clone(p.weights)
	for range rounds {
		tilt := Tilt(lifted, min(float64(p.k), float64(len(lifted))-0.5))
		floats.Scale(tilt, lifted)
		s.tilt *= tilt
		for f, users := range p.users {
			none := 1.0
			for _, i := range users {
				none /= 1 + lifted[i]/s.lifts[f]
			}
			lift := min(1/(1-none), mostLift)
			for _, i := range users {
				lifted[i] *= lift / s.lifts[f]
			}
			s.lifts[f] = lift
		}
	}
	s.odds = floats.ScaleTo(lifted, s.tilt, p.weights)
	for _, odds := range s.odds {
		s.surplus = append(s.surplus, math.Log1p(odds))
	}
	for f := range p.users {
		s.order = append(s.order, f)
	}
	slices.SortStableFunc(s.order, func(a, b int) int {
		return cmp.Or(cmp.Compare(s.lifts[b], s.lifts[a]), len(p.users[a])-len(p.users[b]))
	})
	return s
}

// needs returns a number of fragments of which no piece covers two.
func (s *sampler) needs() (pieces int) {
	for _, f := range s.order {
		for i := 0; i < len(s.users[f]) && (i > 0 || !s.covered[f]); i++ {
			for _, other := range s.covers[s.users[f][i]] {
				s.covered[other] = true
			}
			pieces += max(1-i, 0)
		}
	}
	return pieces
}

// sample returns the logarithm of one estimate, in odds.
func (s *sampler) sample() (estimate float64) {
	clear(s.gone)
	clear(s.covered)
	left := s.k
	s.work += len(s.order)
	for _, f := range s.order {
		if s.covered[f] {
			continue
		} else if left--; left < 0 {
			return math.Inf(-1)
		}
		if estimate += s.lead(s.users[f]); math.IsInf(estimate, -1) {
			return estimate
		}
	}
	counts := s.counts[:left+1]
	clear(counts)
	counts[0] = 1
	for i, odds := range s.odds {
		if !s.gone[i] && left > 0 {
			Include(counts, odds/(1+odds))
			estimate += s.surplus[i]
		}
	}
	s.work += len(s.odds) * (left + 1)
	return estimate + math.Log(counts[left])
}

// lead picks the first of some pieces that the set has, and returns the logarithm of its odds over its chance.
func (s *sampler) lead(users []int32) float64 {
	s.wants = s.wants[:0]
	none, total := 1.0, 0.0
	for _, i := range users {
		want := 0.0
		if !s.gone[i] {
			want, none = none*s.odds[i]/(1+s.odds[i]), none/(1+s.odds[i])
			for _, f := range s.covers[i] {
				if !s.covered[f] {
					want *= s.lifts[f]
				}
			}
		}
		s.wants, total = append(s.wants, want), total+want
	}
	if s.work += 20 + 10*len(users); !(total > 0) {
		return math.Inf(-1)
	}
	first := schedule.Draw(s.wants, s.rng)
	for _, i := range users[:first+1] {
		s.gone[i] = true
	}
	for _, f := range s.covers[users[first]] {
		s.covered[f] = true
	}
	return math.Log(s.odds[users[first]] * total / s.wants[first])
}
