// Package schedule draws a lane's epochs. It is pure: the start time and the
// randomness are passed in, and nothing about traffic can reach it.
package schedule

import (
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"time"

	"gonum.org/v1/gonum/stat/distuv"
)

// Kind names the distribution of the gaps between epochs.
type Kind string

// The kinds of schedule. Only Poisson has closed forms in the paper.
const (
	Poisson  Kind = "poisson"
	Periodic Kind = "periodic"
	Pareto   Kind = "pareto"
)

// MaxOrder is the highest order of an Erlang schedule.
const MaxOrder = 1024

const erlangPrefix = "erlang-"

// Erlang returns the kind whose gaps are sums of so many exponential ones. It lies
// between Poisson, which is order 1, and Periodic.
func Erlang(order int) Kind {
	if order == 1 {
		return Poisson
	}
	return Kind(erlangPrefix + strconv.Itoa(order))
}

// order is zero unless k is Erlang's.
func (k Kind) order() int {
	digits, _ := strings.CutPrefix(string(k), erlangPrefix)
	order, _ := strconv.Atoi(digits)
	return order
}

// Regularity returns the order of the Erlang schedule that keeps its phase about as long as k.
func (k Kind) Regularity() float64 {
	switch k {
	case Periodic:
		return math.Inf(1)
	case Pareto:
		return 3
	}
	return float64(max(k.order(), 1))
}

// Known reports whether this release can draw k.
func (k Kind) Known() bool {
	return k == Poisson || k == Periodic || k == Pareto || k.order() > 1 && k.order() <= MaxOrder
}

// A Grid is the ticks of a node. The zero value has none.
type Grid struct{ Tick, Phase time.Duration }

// RandomGrid returns a grid with a uniform phase.
func RandomGrid(tick time.Duration, rng *rand.Rand) Grid {
	if tick == 0 {
		return Grid{}
	}
	return Grid{tick, time.Duration(rng.Int64N(int64(tick)))}
}

// End returns the end of the tick that a time falls into.
func (g Grid) End(t time.Duration) time.Duration {
	if g.Tick == 0 || t == Never {
		return t
	}
	return t + ((g.Phase-t)%g.Tick+g.Tick)%g.Tick
}

// paretoShape gives a heavy tail that still has a variance, so that a rate
// measured over seconds is close to the planned one.
const paretoShape = 2.5

// Never is the epoch of a schedule whose rate is zero. It leaves room to add
// durations without overflow.
const Never = time.Duration(math.MaxInt64 / 2)

// A Schedule is an endless series of absolute epochs.
type Schedule struct {
	kind  Kind
	gamma distuv.Gamma // of an Erlang schedule
	grid  Grid
	mean  float64 // gap, in nanoseconds
	rng   *rand.Rand
	// epoch is as drawn, and leaves is at the end of its tick.
	epoch, leaves time.Duration
	carry         float64 // fraction of a nanosecond, kept so that rounding cannot drift
}

// New returns a schedule of rate epochs per second that begins after start.
func New(kind Kind, rate float64, start time.Duration, rng *rand.Rand) *Schedule {
	if rate <= 0 {
		return &Schedule{epoch: Never, leaves: Never}
	}
	s := &Schedule{kind: kind, mean: float64(time.Second) / rate, rng: rng, epoch: start}
	if order := float64(kind.order()); order > 0 {
		s.gamma = distuv.Gamma{Alpha: order, Beta: order / s.mean, Src: rng}
	}
	first := s.gap()
	if kind != Poisson {
		first = s.covering() * rng.Float64() // lanes that start together must not be in phase
	}
	s.step(first)
	return s
}

// NewPeriodic returns a periodic schedule whose first epoch comes after a share of its period.
func NewPeriodic(rate, phase float64) *Schedule {
	if rate <= 0 {
		return New(Periodic, rate, 0, nil)
	}
	s := &Schedule{kind: Periodic, mean: float64(time.Second) / rate}
	s.step(phase * s.mean)
	return s
}

// On makes each epoch leave at the end of its tick, and returns s.
func (s *Schedule) On(grid Grid) *Schedule {
	s.grid, s.leaves = grid, grid.End(s.epoch)
	return s
}

// Epoch returns when the next epoch leaves, without consuming it.
func (s *Schedule) Epoch() time.Duration { return s.leaves }

// Advance consumes the next epoch.
func (s *Schedule) Advance() {
	if s.epoch != Never {
		s.step(s.gap())
	}
}

func (s *Schedule) step(gap float64) {
	gap += s.carry
	if gap >= float64(Never-s.epoch) {
		s.epoch, s.leaves = Never, Never
		return
	}
	whole := time.Duration(gap)
	s.carry = gap - float64(whole)
	if s.epoch += whole; s.epoch > s.leaves {
		s.leaves = s.grid.End(s.epoch)
	}
}

// covering draws the gap that a given instant falls into, which favours the long ones. The
// schedule then has its rate from its very start.
func (s *Schedule) covering() float64 {
	if longer := s.gamma; longer.Alpha > 0 {
		longer.Alpha++
		return longer.Rand()
	} else if s.kind == Pareto {
		return s.mean * (paretoShape - 1) / paretoShape * math.Exp(s.rng.ExpFloat64()/(paretoShape-1))
	}
	return s.mean
}

func (s *Schedule) gap() float64 {
	if s.gamma.Alpha > 0 {
		return s.gamma.Rand()
	}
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
	if order := float64(k.order()); order > 0 {
		return distuv.Gamma{Alpha: order, Beta: order}.CDF(x)
	}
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
		if s.leaves < epoch {
			first, epoch = i, s.leaves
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
