// Package plan is the planner's front. It has package optimize choose the strategy, package predict say what each
// relay and flow will do, and package exposure what the strategy gives away. It also words the refusals.
package plan

import (
	"context"

	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/exposure"
	"github.com/veilhop/veilhop/internal/planner/optimize"
	"github.com/veilhop/veilhop/internal/planner/predict"
	"github.com/veilhop/veilhop/internal/planner/progress"
)

// These are the optimizer's types that a plan hands on.
type (
	// A Point is an anonymity and what goes with it.
	Point = optimize.Point
	// Curves hold the best points for each anonymity.
	Curves = optimize.Curves
	// An Interval is at 95 %.
	Interval = optimize.Interval
	// Scope says how much of the trade-off a plan covers.
	Scope = optimize.Scope
)

// The scopes.
const (
	Chosen   = optimize.Chosen
	Compared = optimize.Compared
)

// A Plan is the strategy that a network file asks for, and what it achieves.
type Plan struct {
	Point
	Strategy law.Strategy
	// Sets has the fixed sets that were compared, and else the given one.
	Sets []optimize.FixedSet
	// Curves is nil unless strategies were compared.
	Curves *Curves
	// Proven is set if no strategy of the required kind is better by more than
	// optimize.ProvenWithin, given the predicted rates. It is false for a fixed set.
	Proven bool
	// Drawn is nil if the figures are exact.
	Drawn *Drawn

	sample *optimize.Sample
}

// Drawn describes the plan for a prior that is not listed. Its figures are means over drawn sessions.
type Drawn struct {
	// Family names the strategies that were searched.
	Family    string   `json:"family"`
	Anonymity Interval `json:"alpha"`
	SumRate   Interval `json:"sum_rate"`
	Price     Interval `json:"price"`

	Exposure exposure.Exposure `json:"exposure"`
}

// A Planner plans one network. The same calls give the same results on every machine. It is not safe for concurrent use.
type Planner struct {
	*predict.Predictor
	network *spec.Network
	meter   progress.Meter
}

// Progress is told how much of a stage of long work is done.
type Progress func(stage string, done, total int)

// The shares of the work at which the strategy has been found, and at which Plan hands over to Details.
const solved, planned = 0.85, 0.9

// NewPlanner returns a Planner for network.
func NewPlanner(network *spec.Network) *Planner {
	return &Planner{Predictor: predict.New(network), network: network}
}

// Watch makes Plan and Details report their progress as one stage, and stop with the error of ctx. It returns p.
func (p *Planner) Watch(ctx context.Context, report Progress) *Planner {
	p.meter = progress.New(ctx, func(done int) { report("planning", done, progress.Total) })
	return p
}

// Roughly caps the epochs of each simulation, for tests that plan many networks. It returns p.
func (p *Planner) Roughly(epochs int) *Planner {
	p.Limit(epochs)
	return p
}

// Plan returns a plan that keeps the file's bounds. If there is none, the error is a *refusal.Error.
func (p *Planner) Plan(scope Scope) (*Plan, error) {
	solution, err := p.solve(p.network, scope)
	if err != nil {
		return nil, p.refuse(err)
	}
	plan := &Plan{
		Point:    solution.Point,
		Strategy: solution.Strategy,
		Sets:     solution.Sets,
		Curves:   solution.Curves,
		Proven:   solution.Proven,
		sample:   solution.Sample,
	}
	if solution.Sample != nil {
		plan.Drawn = drawnOf(solution.Sample)
	}
	return plan, p.meter.Part(solved, planned).Step(1, 1)
}

// solve takes the planner's network, or one with other bounds.
func (p *Planner) solve(network *spec.Network, scope Scope) (*optimize.Solution, error) {
	solution, err := optimize.Solve(network, p.For(network), scope, p.meter.Part(0, solved))
	if err != nil {
		return nil, err
	}
	redraws := network.Stay > 0 && !network.KeepCovert && len(solution.Strategy[0]) > 1
	if redraws && solution.Sample != nil {
		return nil, errRedraws
	}
	return solution, nil
}

func drawnOf(sample *optimize.Sample) *Drawn {
	var draws []topology.Draw
	options := sample.Law.Strategy()[0]
	sessions := len(sample.Outcomes[0])
	for i := range sessions { // the options take turns in proportion
		option := 0
		if (float64(i)+0.5)/float64(sessions) > options[0].Probability {
			option = 1
		}
		draws = append(draws, sample.Outcomes[option][i].Draw)
	}
	return &Drawn{
		Family:    sample.Family,
		Anonymity: sample.Anonymity,
		SumRate:   sample.SumRate,
		Price:     sample.Price,
		Exposure:  exposure.Estimate(sample.Law, draws),
	}
}
