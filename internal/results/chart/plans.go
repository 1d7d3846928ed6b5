package chart

import (
	"cmp"
	"image/color"
	"math"
	"slices"

	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg/draw"

	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/planner/predict"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// A Goal is what the planner optimizes.
type Goal int

// The goals.
const (
	Throughput Goal = iota
	Latency
)

// GoalOf returns a network's.
func GoalOf(n *spec.Network) Goal {
	if n.MinimizesDelay() {
		return Latency
	}
	return Throughput
}

func (g Goal) place(p plan.Point) plotter.XY {
	if g == Latency {
		return plotter.XY{X: p.Anonymity, Y: 1e3 * p.MeanDelay}
	}
	return plotter.XY{X: p.Anonymity, Y: p.SumRate}
}

// A Trial is a measured point, with the interval of its anonymity.
type Trial struct {
	plan.Point
	Low, High float64
}

// Tradeoff draws the goal against α for the three strategies, with planned and measured
// points. Curves may be nil.
func Tradeoff(goal Goal, curves *plan.Curves, planned []plan.Point, measured []Trial) *Chart {
	c := newChart("Sum-rate against anonymity", "anonymity α", "sum-rate (cells/s)", wide, tall).grid()
	if goal == Latency {
		c.Legend.Top = true
		c.Title.Text, c.Y.Label.Text = "Delay against anonymity", "mean end-to-end delay (ms)"
	}
	places := func(curve []plan.Point) (points plotter.XYs) {
		for _, p := range curve {
			points = append(points, goal.place(p))
		}
		return points
	}
	curve := func(name string, corners []plan.Point, colour color.Color) *plotter.Line {
		if len(corners) == 0 {
			return &plotter.Line{}
		}
		return c.line(name, append(plotter.XYs{{Y: goal.place(corners[0]).Y}}, places(corners)...), colour)
	}
	if curves != nil {
		cover := ""
		if len(curves.Auto) > 0 {
			cover = ", with cover: all"
		}
		curve("randomized"+cover, curves.Randomized, blue)
		curve("time-shared"+cover, curves.TimeShared, green).Dashes = dashes
		curve("best fixed set"+cover, curves.Deterministic, orange).StepStyle = plotter.PreStep
	}
	c.dots("planned", places(planned), ink, 5).Shape = draw.RingGlyph{}
	name := "measured, with its 95 % interval"
	for _, trial := range measured {
		at := goal.place(trial.Point)
		if math.IsNaN(at.Y) {
			continue
		}
		c.line("", plotter.XYs{{X: trial.Low, Y: at.Y}, {X: trial.High, Y: at.Y}}, red).Width = 1
		c.dots(name, plotter.XYs{at}, red, 2.5)
		name = ""
	}
	c.X.Min, c.X.Max, c.Y.Min, c.Y.Max = 0, 1, 0, max(c.Y.Max*1.08, 1e-3)
	c.Legend.Left, c.Legend.XOffs, c.Legend.YOffs = true, 6, 6
	return c
}

// Patience draws α against the number of times that a session has stayed.
func Patience(p *summary.Patient) *Chart {
	c := newChart("Anonymity against a patient attacker", "sessions since the last change (0: it has just changed)", "anonymity α", wide, tall).grid()
	byAge := func(values []float64) (points plotter.XYs) {
		for age, alpha := range values {
			points = append(points, plotter.XY{X: float64(age), Y: alpha})
		}
		return points
	}
	c.line("planned", byAge(p.Planned.ByAge), blue)
	c.dots("measured", byAge(p.ByAge), red, 2.5)
	c.Y.Min, c.Y.Max, c.Legend.Top = 0, 1.02, true
	return c
}

// Region draws the rate region of a relay with two sources.
func Region(r *predict.Region, measured ...theory.Rates) *Chart {
	c := newChart("Rate region of "+shorten(r.Relay, 24), shorten(r.Sources[0], 24)+" (cells/s)", shorten(r.Sources[1], 24)+" (cells/s)", wide, wide*0.85).grid()
	xys := func(corners ...theory.Rates) (points plotter.XYs) {
		for _, corner := range corners {
			points = append(points, plotter.XY{X: corner[0], Y: corner[1]})
		}
		return points
	}
	c.area("", append(xys(r.Inner...), plotter.XY{}))
	c.line("achievable", xys(r.Inner...), blue)
	c.line("outer bound", xys(r.Outer...), orange).Dashes = dashes
	c.dots("priority corners and equal priority", xys(r.Inner[1:len(r.Inner)-1]...), blue, 2.5)
	if len(measured) > 0 {
		c.dots("measured", xys(measured...), red, 2)
	} else {
		c.dots("this network", xys(r.Planned), ink, 5).Shape = draw.RingGlyph{}
	}
	c.X.Max, c.Y.Max = c.X.Max*1.08, c.Y.Max*1.08
	c.Legend.Left, c.Legend.XOffs, c.Legend.YOffs = true, 6, 6
	return c
}

// Timeline draws α against the time for which each session is observed.
func Timeline(a *summary.Anonymity) *Chart {
	c := newChart("Anonymity against observation time", "observed part of each session", "anonymity α", wide, tall)
	var measured, low, high plotter.XYs
	for _, o := range a.Timeline {
		measured, low, high = append(measured, plotter.XY{X: o.Seconds, Y: o.Measured}), append(low, plotter.XY{X: o.Seconds, Y: o.Low}), append(high, plotter.XY{X: o.Seconds, Y: o.High})
	}
	slices.Reverse(high)
	c.grid().area("95 % interval", append(low, high...))
	name := "measured"
	if a.Estimate != a.Model {
		name = "measured, without the leak"
	}
	c.line(name, measured, blue)
	c.dots("", measured, blue, 2)
	c.line("planned", plotter.XYs{{X: c.X.Min, Y: a.Planned}, {X: c.X.Max, Y: a.Planned}}, ink).Dashes = dashes
	timeAxis(&c.X)
	c.Y.Min, c.Y.Max, c.Legend.Top, c.Legend.YOffs = 0, 1.02, max(a.Model.Measured, a.Planned) < 0.6, 4
	c.Legend.Left = !c.Legend.Top
	return c
}

// Prices draws α against the price, with planned and measured points. Curves may be nil.
func Prices(curves *plan.Curves, planned []plan.Point, measured []Trial) *Chart {
	c := newChart("Anonymity against price", "cells on the air per delivered cell", "anonymity α", wide, tall).grid()
	places := func(curve []plan.Point) (points plotter.XYs) {
		for _, p := range curve {
			points = append(points, plotter.XY{X: p.Price, Y: p.Anonymity})
		}
		return points
	}
	curves = cmp.Or(curves, &plan.Curves{})
	if len(curves.Auto) > 0 {
		c.line("cover: auto", places(curves.Auto), blue)
		all := curves.Randomized
		if len(all) == 0 { // as in a stored run that has only the top of it
			all = curves.Auto[len(curves.Auto)-1:]
		}
		c.line("", places(all), orange)
		c.dots("cover: all", places(all), orange, 2)
	} else if len(curves.Randomized) > 0 {
		c.line("the file's cover", places(curves.Randomized), orange)
	}
	c.dots("planned", places(planned), ink, 5).Shape = draw.RingGlyph{}
	name := "measured, 95 % interval"
	for _, trial := range measured {
		if trial.Price > 0 {
			c.line("", plotter.XYs{{X: trial.Price, Y: trial.Low}, {X: trial.Price, Y: trial.High}}, red).Width = 1
			c.dots(name, places([]plan.Point{trial.Point}), red, 2.5)
			name = ""
		}
	}
	c.X.Min, c.X.Max, c.Y.Min, c.Y.Max = 0, 1.05*c.X.Max, 0, 1.03
	const legendWidth = 150
	c.width, c.beside = c.width+legendWidth, legendWidth
	return c
}
