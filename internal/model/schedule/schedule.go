// Package schedule draws a lane's epochs. It is pure: the start time and the
// randomness are passed in, and nothing about traffic can reach it.
package schedule

import (
	"math"
	"math/rand/v2"
	"time"
)

// Kind names the distribution of the gaps between epochs.
type Kind string

// The kinds of schedule. Only Poisson has closed forms in the paper.
const (
	Poisson  Kind = "poisson"
	Periodic Kind = "periodic"
	Pareto   Kind = "pareto"
)

// paretoShape gives a heavy tail that still has a variance, so that a rate
// measured over seconds is close to the planned one.
const paretoShape = 2.5

// Never is the epoch of a schedule whose rate is zero. It leaves room to add
// durations without overflow.
const Never = time.Duration(math.MaxInt64 / 2)

// A Schedule is an endless series of absolute epochs.
type Schedule struct {
	kind  Kind
	mean  float64 // gap, in nanoseconds
	rng   *rand.Rand
	epoch time.Duration
	carry float64 // fraction of a nanosecond, kept so that rounding cannot drift
}

// New returns a schedule of rate epochs per second that begins after start.
func New(kind Kind, rate float64, start time.Duration, rng *rand.Rand) *Schedule {
	if rate <= 0 {
		return &Schedule{epoch: Never}
	}
	s := &Schedule{kind: kind, mean: float64(time.Second) / rate, rng: rng, epoch: start}
	first := s.gap()
	if kind != Poisson {
		first *= rng.Float64() // lanes that start together must not be in phase
	}
	s.step(first)
	return s
}

// Epoch returns the next epoch without consuming it.
func (s *Schedule) Epoch() time.Duration { return s.epoch }

// Advance consumes the next epoch.
func (s *Schedule) Advance() {
	if s.epoch != Never {
		s.step(s.gap())
	}
}

func (s *Schedule) step(gap float64) {
	gap += s.carry
	if gap >= float64(Never-s.epoch) {
		s.epoch = Never
		return
	}
	whole := time.Duration(gap)
	s.carry = gap - float64(whole)
	s.epoch += whole
}

func (s *Schedule) gap() float64 {
	switch s.kind {
	case Periodic:
		return s.mean
	case Pareto:
		return s.mean * (paretoShape - 1) / paretoShape * math.Exp(s.rng.ExpFloat64()/paretoShape)
	default:
		return s.mean * s.rng.ExpFloat64()
	}
}

// GapCDF returns the probability that a gap is at most x times the mean gap.
func (k Kind) GapCDF(x float64) float64 {
	switch k {
	case Periodic:
		if x < 1 {
			return 0
		}
		return 1
	case Pareto:
		return max(0, 1-math.Pow((paretoShape-1)/paretoShape/x, paretoShape))
	default:
		return -math.Expm1(-x)
	}
}

// Earliest returns the index of the schedule whose epoch comes first, and that
// epoch. Without an epoch to come it returns -1 and Never.
func Earliest(all []*Schedule) (int, time.Duration) {
	first, epoch := -1, Never
	for i, s := range all {
		if s.epoch < epoch {
			first, epoch = i, s.epoch
		}
	}
	return first, epoch
}

// Draw returns an index with a probability proportional to its weight.
func Draw(weights []float64, rng *rand.Rand) int {
	if len(weights) == 1 {
		return 0
	}
	total := 0.0
	for _, w := range weights {
		total += w
	}
	u, last := rng.Float64()*total, 0
	for i, w := range weights {
		if w > 0 {
			if u < w {
				return i
			}
			u, last = u-w, i
		}
	}
	return last
}
