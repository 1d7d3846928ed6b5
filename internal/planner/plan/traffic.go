package plan

import (
	"fmt"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/predict"
	"github.com/veilhop/veilhop/internal/planner/service"
)

// cases returns all that a plan can draw, or the drawn ones that gave it its figures.
func (p *Plan) cases(n *spec.Network) (cases []service.Case) {
	if p.sample != nil {
		for o, weight := range p.sampled {
			cases = append(cases, service.Case{Draw: o.Draw, Weight: weight})
		}
		return cases
	}
	for s, options := range p.Strategy {
		for _, option := range options {
			draw := topology.Draw{Entries: []int{s}, Choice: option.Choice}
			cases = append(cases, service.Case{Draw: draw, Weight: n.Prior.Entries()[s].Probability * option.Probability})
		}
	}
	return cases
}

func (p *Planner) forecaster() service.Forecaster {
	return service.Forecaster{Network: p.network, Predictor: p.Predictor, Meter: p.meter}
}

// addTraffic takes totals that are otherwise complete.
func (p *Planner) addTraffic(plan *Plan, t *totals) (err error) {
	const notable = 0.001
	if !t.hasTraffic {
		return nil
	}
	t.Traffic, err = p.forecaster().Forecast(plan.cases(p.network), 1)
	if err != nil {
		return err
	}
	f, asked := t.Traffic, p.network.Service
	f.AirBytes = t.airBytes // of all cases, and not only of those that were simulated
	if f.Overrun > notable*f.Handed {
		t.warn("the sources drop %.3g %% of the messages, which come faster than their lanes can take them; raise rate, or write rate: auto with a service", 100*f.Overrun/f.Handed)
	}
	if f.ShareInTime() < asked.Share {
		t.warn("the plan has %.4g %% of the messages arrive within %v, and service asks for %.4g %%; rate: auto looks for a rate that is enough", 100*f.ShareInTime(), asked.Within, 100*asked.Share)
	}
	for flow := range p.network.Flows {
		const ready = 3 // cells
		source := &p.network.Nodes[flow.Path[0]]
		if flow.Traffic != nil && flow.Traffic.MaxWait > 0 && flow.Traffic.MaxWait.Seconds()*source.Rate < ready {
			t.warn("max_wait bounds only the wait for a place in a cell, and up to %d cells are ready ahead; at %s those take %.3g s, so messages will wait longer than %v",
				ready, source.Name, ready/source.Rate, flow.Traffic.MaxWait)
			break
		}
	}
	if f.Finished < (1-10*notable)*f.Begun {
		t.warn("%.2g %% of the exchanges did not end within the simulation, so their mean time is too low; raise rate or deadline", 100*(1-f.Finished/f.Begun))
	}
	return nil
}

// Expect adds to a prepared session of the given length what its traffic will meet.
func (p *Planner) Expect(o *predict.Outcome, d *Details, length time.Duration) error {
	var horizon predict.Horizon
	if d.Traffic != nil {
		horizon = d.Traffic.Horizon
	}
	return p.Predictor.Expect(o, horizon, length)
}

// A Builder returns the network of a file with rate: auto, for some settings. It fails if they break a limit.
type Builder func(service.Settings) (*spec.Network, error)

// With returns a planner that works as p does, for another network.
func (p *Planner) With(network *spec.Network) *Planner {
	other := NewPlanner(network)
	other.meter = p.meter
	other.Limit(int(p.Within(1e18)))
	return other
}

func (p *Planner) search(build Builder, cases []service.Case) service.Search {
	const usualTries = 12
	tries := 0
	return service.Search{Network: p.network, Cases: cases, Build: func(settings service.Settings) (service.Forecaster, error) {
		tries++
		_ = p.meter.Part(0, solvedShare).Step(tries, tries+usualTries) // the forecast notices a stop
		network, err := build(settings)
		if err != nil {
			return service.Forecaster{}, err
		}
		return p.With(network).forecaster(), nil
	}}
}

// Settle returns the least rate, with the deadline and the code, at which the plan gives the service. The best
// strategy depends on those in turn, so it plans and searches by turns until the strategy gives the service.
func (p *Planner) Settle(build Builder) (service.Settings, error) {
	const mostRounds = 8
	settings := service.Guess(p.network)
	_, err := build(settings)
	for ; err != nil && settings.Rate > 0.02; _, err = build(settings) { // a guess that breaks a limit
		settings.Rate /= 2
	}
	var cases []service.Case
	floor := 0.0
	for round := range mostRounds {
		network, err := build(settings)
		if err != nil {
			return settings, err
		}
		planner := p.With(network)
		planner.meter = p.meter.Part(0, 0)
		if network.Strategy == "" && !network.AutoCover && network.MaxPrice == 0 && network.MaxLoss == 0 { // the rates cannot change the strategy
			planner.Hurry()
		}
		plan, err := planner.Plan(Chosen)
		if err != nil {
			return settings, err
		}
		searched := cases
		cases = plan.cases(network)
		if slices.EqualFunc(cases, searched, func(a, b service.Case) bool { return a.Weight == b.Weight && a.Equal(b.Draw) }) {
			return settings, nil
		}
		if round > 0 { // another strategy was searched, which is often much the same
			forecast, err := p.With(network).forecaster().Forecast(cases, 1)
			if err != nil {
				return settings, err
			}
			const nearlyAll = 0.9 // of the messages that may be late
			late, allowed := 1-forecast.ShareInTime(), 1-network.Service.Share
			if late <= allowed && (round > 1 || late >= nearlyAll*allowed) {
				return settings, nil
			}
			if late > allowed {
				floor = settings.Rate
			}
		}
		search := p.search(build, cases)
		search.Floor = floor
		solution, err := search.Least()
		if err != nil {
			return settings, err
		}
		settings = solution.Settings
	}
	return settings, fmt.Errorf("each rate up to %g led to another strategy, which needed a higher one; write a rate, or fix the covert relays", settings.Rate)
}

// Alternative returns what Settle would with another schedule, for the strategy of a settled plan.
func (p *Planner) Alternative(build Builder, settled *Plan, kind schedule.Kind) (*service.Solution, error) {
	search := p.search(build, settled.cases(p.network))
	search.Schedule = kind
	return search.Least()
}
