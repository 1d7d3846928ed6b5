package experiment

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/veilhop/veilhop/internal/files/netfile"
	"github.com/veilhop/veilhop/internal/model/refusal"
	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/planner/predict"
	"github.com/veilhop/veilhop/internal/planner/service"
)

// A Planned is a network file with its plan. Many runs can be made of it at once.
type Planned struct {
	// File has no open settings: it is written out with those that the planner chose.
	*netfile.File
	Plan    *plan.Plan
	Details *plan.Details
	// Settled is nil unless the file had rate: auto.
	Settled *service.Settings

	mutex   sync.Mutex
	planner *plan.Planner
	// given is the file as the user wrote it.
	given *netfile.File
}

// Plan plans a network until ctx is done.
func Plan(ctx context.Context, file *netfile.File, scope plan.Scope, progress plan.Progress) (*Planned, error) {
	return PlanWith(plan.NewPlanner(file.Network).Watch(ctx, progress), file, scope)
}

// PlanWith takes a planner of the file's network.
func PlanWith(planner *plan.Planner, file *netfile.File, scope plan.Scope) (p *Planned, err error) {
	p = &Planned{File: file, planner: planner, given: file}
	if file.Open.Rate {
		err = p.settle()
	}
	if err == nil {
		p.Plan, err = p.planner.Plan(scope)
	}
	if err == nil {
		p.Details, err = p.planner.Details(p.Plan)
	}
	return p, err
}

func (p *Planned) settle() error {
	settings, err := p.planner.Settle(p.build)
	if err != nil {
		return err
	}
	p.Settled = &settings
	p.File, err = p.given.With("", overridesOf(settings, p.given.Open))
	if err != nil {
		return err
	}
	p.Warnings, p.Unaffected = p.given.Warnings, p.given.Unaffected
	p.planner = p.planner.With(p.Network)
	return nil
}

func (p *Planned) build(settings service.Settings) (*spec.Network, error) {
	file, err := p.given.With("", overridesOf(settings, p.given.Open))
	if err != nil {
		return nil, netfile.WithoutLine(err)
	}
	return file.Network, nil
}

func overridesOf(s service.Settings, open spec.Open) []netfile.Override {
	overrides := []netfile.Override{{Key: "rate", Value: fmt.Sprint(s.Rate)}}
	if open.Deadline {
		overrides = append(overrides, netfile.Override{Key: "deadline", Value: s.Deadline.String()})
	}
	if open.Repair {
		overrides = append(overrides, netfile.Override{Key: "fec", Value: s.Repair.Written()})
	}
	if s.Schedule != "" {
		overrides = append(overrides, netfile.Override{Key: "schedule", Value: string(s.Schedule)})
	}
	return overrides
}

// Schedules returns, for a file with rate: auto, what the service takes with its own schedule, and then with the Poisson and
// the periodic one. It leaves out one that cannot give the service.
func (p *Planned) Schedules() ([]service.Solution, error) {
	if p.Settled == nil {
		return nil, nil
	}
	own := service.Solution{Settings: *p.Settled, Forecast: p.Details.Traffic}
	own.Schedule = p.Schedule
	all := []service.Solution{own}
	for _, kind := range []schedule.Kind{schedule.Poisson, schedule.Periodic} {
		if kind == own.Schedule {
			continue
		}
		other, err := p.planner.With(p.given.Network).Alternative(p.build, p.Plan, kind)
		if errors.As(err, new(*refusal.Error)) {
			continue
		}
		if err != nil {
			return nil, err
		}
		all = append(all, *other)
	}
	return all, nil
}

// Region is that of the planner.
func (p *Planned) Region() (*predict.Region, error) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return p.planner.Region()
}

func (p *Planned) prepare(d topology.Draw, length time.Duration) (*predict.Outcome, error) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	o, err := p.planner.Prepare(d)
	if err != nil {
		return nil, err
	}
	return o, p.planner.Expect(o, p.Details, length)
}
