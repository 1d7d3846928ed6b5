// Package optimize finds the strategy that a network file asks for.
//
// Each kind of strategy has a solver:
//
//   - fixed sets are compared one by one (Theorem 4; tradeoff.go);
//   - time-sharing among them is found by exponentiated gradient ascent (timeshare.go);
//   - a randomized strategy is a rate-distortion problem, which Blahut-Arimoto solves (Theorem 5; blahut.go);
//   - choosing the cover too adds more looks than can be listed, so it uses column generation (columns.go);
//   - for a prior that is not listed, a line search goes along nested sets and measures them on a sample (nested.go).
//
// The middle three maximize a Lagrangian, and share one way to refine their curve: the sandwich algorithm (sandwich.go).
//
// Every anonymity is that of the file's secret. Where that is the ends, and several sessions have the same, the
// rate-distortion problem gains one more unknown (allot.go).
package optimize

import (
	"fmt"

	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/predict"
	"github.com/veilhop/veilhop/internal/planner/progress"
)

// ProvenWithin is the share by which a strategy that is proven best can miss the optimum. The predicted rates are no better.
const ProvenWithin = 0.002

// Rounding is the share by which a figure may pass its bound through arithmetic alone.
const Rounding = 1e-6

// Scope says how much of the trade-off a solution covers.
type Scope int

const (
	// Chosen compares covert sets only if the strategy needs that.
	Chosen Scope = iota
	// Compared also compares them beside a fixed set, if the network is small, and draws the curves closely.
	Compared
)

// A Solution is a strategy and what it achieves.
type Solution struct {
	Point
	Strategy law.Strategy
	// Proven is set if no strategy of the required kind is better by more than ProvenWithin. It is false for a fixed set.
	Proven bool
	// Sets has the fixed sets that were compared, and else the given one.
	Sets []FixedSet
	// Curves is nil unless strategies were compared.
	Curves *Curves
	// Sample is nil if the figures are exact.
	Sample *Sample

	// spellOut returns Strategy. That can take a gigabyte, so Solve calls it once the solvers are done with theirs.
	spellOut func() law.Strategy
}

// A FixedSet is what a covert set achieves when every session uses it.
type FixedSet struct {
	Covert topology.Set
	Point
}

// A Bound is a key of a network file that a solution must keep.
type Bound string

// The bounds.
const (
	Anonymity Bound = "anonymity"
	MaxLoss   Bound = "max_loss"
	MaxPrice  Bound = "max_price"
)

// A Shortfall is the error for a bound that no strategy was found to keep.
type Shortfall struct {
	Bound Bound
	// Reached is the best value that was found. It is +Inf if no value of the bound would do.
	Reached float64
}

func (s *Shortfall) Error() string {
	return fmt.Sprintf("%s cannot be kept: the best that was found is %g", s.Bound, s.Reached)
}

// A solver searches one kind of strategy.
type solver interface {
	// solve returns the one that serves the file's objective best, or a *Shortfall.
	solve(meter progress.Meter) (*Solution, error)
	// curve returns the best that was found for each anonymity. It comes after solve, and passes through its solution.
	curve(meter progress.Meter) ([]Point, error)
}

// solvers are those of one network. All but own are there for their curves, and may be nil.
type solvers struct {
	own                                              solver
	deterministic, timeShared, randomized, autoCover solver
	sets                                             []FixedSet
}

// A problem is what all solvers start from.
type problem struct {
	network   *spec.Network
	predictor *predict.Predictor
	scope     Scope
}

// Solve returns a solution that keeps every bound of the network, or a *Shortfall.
func Solve(network *spec.Network, predictor *predict.Predictor, scope Scope, meter progress.Meter) (*Solution, error) {
	p := problem{network, predictor, scope}
	setUp, setUpShare := p.sampledSolvers, 0.0
	if network.Prior.Listed() {
		setUp, setUpShare = p.exactSolvers, 1.0
		if network.AutoCover {
			setUpShare = 0.5
		}
	}
	all, err := setUp(meter.Part(0, setUpShare))
	if err != nil {
		return nil, err
	}
	rest := meter.Part(setUpShare, 1)
	solution, err := all.own.solve(rest.Nth(0, 2))
	if err != nil {
		return nil, err
	}
	solution.Sets = all.sets
	solution.Curves, err = all.curves(rest.Nth(1, 2))
	if err != nil {
		return nil, err
	}
	solution.Strategy = solution.spellOut()
	solution.spellOut = nil
	return solution, meter.Err()
}

func (s *solvers) curves(meter progress.Meter) (*Curves, error) {
	if s.randomized == nil {
		return nil, nil
	}
	var curves Curves
	for _, c := range []struct {
		solver solver
		points *[]Point
		meter  progress.Meter
	}{
		{s.deterministic, &curves.Deterministic, meter.Part(0, 0)},
		{s.timeShared, &curves.TimeShared, meter.Part(0, 0)},
		{s.autoCover, &curves.Auto, meter.Nth(0, 2)},
		{s.randomized, &curves.Randomized, meter.Nth(1, 2)},
	} {
		if c.solver == nil {
			continue
		}
		points, err := c.solver.curve(c.meter)
		if err != nil {
			return nil, err
		}
		*c.points = points
	}
	return &curves, nil
}

// overPrice reports whether a price breaks the network's bound.
func overPrice(network *spec.Network, price float64) bool {
	return network.MaxPrice > 0 && !(price <= network.MaxPrice)
}
