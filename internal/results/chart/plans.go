package chart

import (
	"slices"

	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg/draw"

	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// Tradeoff draws R(α) for the three strategies, with the planned point. Curves may be nil.
func Tradeoff(curves *plan.Curves, planned plan.Point) *Chart {
	c := newChart("Sum-rate against anonymity", "anonymity α", "sum-rate (cells/s)", wide, tall).grid()
	if curves != nil {
		c.line("randomized", fromZero(curves.Randomized), blue)
		c.line("time-shared", fromZero(curves.TimeShared), green).Dashes = dashes
		c.line("best fixed set", fromZero(curves.Deterministic), orange).StepStyle = plotter.PreStep
	}
	c.dots("planned", plotter.XYs{{X: planned.Anonymity, Y: planned.SumRate}}, ink, 5).Shape = draw.RingGlyph{}
	c.X.Min, c.X.Max, c.Y.Min, c.Y.Max = 0, 1, 0, max(c.Y.Max*1.08, 1)
	c.Legend.Left, c.Legend.XOffs, c.Legend.YOffs = true, 6, 6
	return c
}

func fromZero(curve []plan.Point) (points plotter.XYs) {
	for i, p := range curve {
		if i == 0 {
			points = append(points, plotter.XY{Y: p.SumRate})
		}
		points = append(points, plotter.XY{X: p.Anonymity, Y: p.SumRate})
	}
	return points
}

// Measured adds a run to a Tradeoff chart.
func (c *Chart) Measured(a *summary.Anonymity, sumRate float64) *Chart {
	c.line("", plotter.XYs{{X: a.Low, Y: sumRate}, {X: a.High, Y: sumRate}}, red)
	c.dots("measured, with its 95 % interval", plotter.XYs{{X: a.Measured, Y: sumRate}}, red, 3)
	return c
}

// Region draws the rate region of a relay with two sources.
func Region(r *plan.Region) *Chart {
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
	c.dots("this network", xys(r.Planned), ink, 5).Shape = draw.RingGlyph{}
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
	c.line("measured", measured, blue)
	c.dots("", measured, blue, 2)
	c.line("planned", plotter.XYs{{X: c.X.Min, Y: a.Planned}, {X: c.X.Max, Y: a.Planned}}, ink).Dashes = dashes
	timeAxis(&c.X)
	c.Y.Min, c.Y.Max = 0, 1.02
	c.Legend.Left, c.Legend.XOffs, c.Legend.YOffs = true, 6, 6
	return c
}
