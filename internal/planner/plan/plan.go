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

	// Assessment is nil if Point says all: the adversary is known, no flow lasts, and the ends are as secret as the routes.
	Assessment *Assessment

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
const solvedShare, planned = 0.85, 0.9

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

		Assessment: solution.assessed,
	}
	if plan.Assessment == nil && !p.network.Prior.EndsTellAll() {
		plan.Assessment = new(Assess(p.network, plan.Strategy))
		plan.Assessment.adopt(p.network.Secret, plan.Anonymity)
	}
	if solution.Sample != nil {
		plan.Drawn = p.drawnOf(plan)
	}
	return plan, p.meter.Part(solvedShare, planned).Step(1, 1)
}

// solve takes the planner's network, or one with other bounds.
func (p *Planner) solve(network *spec.Network, scope Scope) (s solved, err error) {
	switch {
	case network.Lasting > 0 && !network.Prior.Listed():
		s, err = p.solveLasting(network)
	case network.Unknown != nil && network.HasSecret():
		s, err = p.solveUnknown(network)
	default:
		s.Solution, err = optimize.Solve(network, p.For(network), scope, p.meter.Part(0, solvedShare))
	}
	if err != nil {
		return s, err
	}
	if s.assessed == nil && network.Lasting > 0 { // a flow that is alone keeps its look, and so its α
		s.assessed = new(Assess(network, s.Strategy))
	}
	redraws := network.Stay > 0 && !network.KeepCovert && len(s.Strategy[0]) > 1
	if redraws && s.Sample != nil {
		return s, errRedraws
	}
	return s, nil
}

// sampled yields the drawn outcomes behind the figures of a prior that is not listed, with their weights.
func (p *Plan) sampled(yield func(*predict.Outcome, float64) bool) {
	for option, outcomes := range p.sample.Outcomes {
		weight := 1 / float64(len(outcomes))
		if len(p.sample.Outcomes) > 1 {
			weight *= p.Strategy[0][option].Probability
		}
		for _, o := range outcomes {
			if !yield(o, weight) {
				return
			}
		}
	}
}

func (p *Planner) drawnOf(plan *Plan) *Drawn {
	sample := plan.sample
	drawn := &Drawn{Family: sample.Family, Anonymity: sample.Anonymity, SumRate: sample.SumRate, Price: sample.Price, Exposure: noExposure()}
	if p.network.Unknown != nil {
		return drawn
	}
	var draws []topology.Draw
	sessions := len(sample.Outcomes[0])
	for i := range sessions { // the options take turns in proportion
		option := 0
		if len(sample.Outcomes) > 1 && (float64(i)+0.5)/float64(sessions) > plan.Strategy[0][0].Probability {
			option = 1
		}
		draws = append(draws, sample.Outcomes[option][i].Draw)
	}
	drawn.Exposure = exposure.Estimate(sample.Law, draws)
	return drawn
}

// noExposure is for an adversary that is not known, since each of its sets exposes others.
func noExposure() exposure.Exposure { return exposure.Exposure{Sources: map[string]float64{}} }
