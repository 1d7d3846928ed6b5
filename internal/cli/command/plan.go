package command

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/program"
	"github.com/veilhop/veilhop/internal/results/chart"
	"github.com/veilhop/veilhop/internal/results/report"
)

// Plan is veilhop plan.
type Plan struct {
	NetworkFile
	SetFlag
	JSONFlag
	FullFlag
	Out string `placeholder:"DIR" help:"Draw the network, R(α), the price of α, a lasting pair's α by age, and the rate region of a two-source relay, into this folder as SVG, PNG and PDF."`
}

// Run plans.
func (c *Plan) Run(ctx context.Context) error {
	file, err := c.apply(c.NetworkFile)
	if err != nil {
		return err
	}
	p, err := c.plan(ctx, file, plan.Compared)
	if err != nil {
		return err
	}
	region, err := p.Region()
	if err != nil {
		return program.BadInput(fmt.Errorf("%s: %w", c.File, err))
	}
	f := report.NewForecast(p.File, p.Plan, p.Details, region)
	schedules, err := p.Schedules()
	if err != nil {
		return unlessStopped(ctx, program.BadInput(fmt.Errorf("%s: %w", c.File, err)))
	}
	f.AddSchedules(schedules, file.Open)
	program.Warn(f.Warnings...)
	switch {
	case c.JSON:
		err = f.WriteJSON(os.Stdout)
	case c.Full:
		f.PrintFull(os.Stdout)
	default:
		f.Print(os.Stdout)
	}
	if err != nil || c.Out == "" {
		return err
	}
	if f.Region != nil {
		err = draw(c.Out, "region", chart.Region(f.Region))
	}
	if drawing := f.LastingChart(); drawing != nil {
		err = errors.Join(err, draw(c.Out, "lasting", drawing))
	}
	if f.Curves != nil {
		err = errors.Join(err, draw(c.Out, "price", chart.Prices(f.Curves, []plan.Point{f.Point}, nil)))
	}
	return errors.Join(err,
		draw(c.Out, "tradeoff", chart.Tradeoff(f.Goal, f.Curves, []plan.Point{f.Point}, nil)),
		draw(c.Out, "network", chart.Network(filepath.Base(c.File), chart.Graph{Map: chart.NewMap(file.Network), Choice: topology.Choice{Covert: file.Covert, Cover: file.Cover}})))
}

func draw(dir, name string, drawing *chart.Chart) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	path := filepath.Join(dir, name)
	say("drawing %s.svg, .png and .pdf", path)
	return drawing.Save(path)
}
