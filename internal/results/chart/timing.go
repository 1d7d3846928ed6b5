package chart

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/veilhop/veilhop/internal/eavesdrop/measure"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/internal/results/verdict"
)

// Profile draws a test's σ against the lag.
func Profile(p verdict.Profile) *Chart {
	kind, colour := "hidden", green
	if p.Visible {
		kind, colour = "visible link", blue
	} else if p.Leak {
		kind, colour = "LEAK", red
	}
	c := newChart(fmt.Sprintf("%s → %s: %s", shorten(p.From, 9), shorten(p.To, 9), kind), "lag", "excess (σ)", narrow, short)
	if p.Holders != "" {
		c = newChart(strings.ToUpper(p.Holders[:1])+p.Holders[1:]+": "+kind, "lag", "true sessions against redrawn ones (σ)", wide, tall)
	}
	var points plotter.XYs
	for i, lag := range p.Lags {
		points = append(points, plotter.XY{X: lag.Seconds(), Y: p.Sigmas[i]})
	}
	left, right := points[0].X, points[len(points)-1].X
	c.area("", plotter.XYs{{X: left, Y: -p.Threshold}, {X: right, Y: -p.Threshold}, {X: right, Y: p.Threshold}, {X: left, Y: p.Threshold}})
	c.line("", points, colour)
	timeAxis(&c.X)
	c.Y.Min, c.Y.Max = min(c.Y.Min, -1.5*p.Threshold), max(c.Y.Max, 1.5*p.Threshold)
	return c
}

type tick struct{}

func (tick) DrawGlyph(c *draw.Canvas, style draw.GlyphStyle, at vg.Point) {
	c.StrokeLine2(draw.LineStyle{Color: style.Color, Width: 0.8}, at.X, at.Y-style.Radius, at.X, at.Y+style.Radius)
}

// Raster draws a tick for each epoch, one row for each channel.
func Raster(r *measure.Raster) *Chart {
	const mostRows = 40
	names := slices.Sorted(maps.Keys(r.Epochs))
	names = names[:min(len(names), mostRows)]
	slices.Reverse(names)
	c := newChart("", "time from the start of the first session (ms)", "", 2*wide, vg.Length(60+16*len(names)))
	for row, name := range names {
		var points plotter.XYs
		for _, at := range r.Epochs[name] {
			points = append(points, plotter.XY{X: at * 1e3, Y: float64(row)})
		}
		c.dots("", points, ink, 5).Shape = tick{}
		names[row] = shorten(name, 16)
	}
	c.NominalY(names...)
	c.X.Min = 0
	return c
}

// Gaps draws the distribution of a channel's gaps beside its schedule's.
func Gaps(channel *measure.Channel) *Chart {
	const shown = 4 // mean gaps
	c := newChart(fmt.Sprintf("Gaps of %s: KS distance %.3f", shorten(channel.Node, 12), channel.Fit), "gap / mean gap", "fraction at most", narrow, short).grid()
	var measured, expected plotter.XYs
	for i, share := range channel.Gaps[:shown/measure.GapStep] {
		measured = append(measured, plotter.XY{X: float64(i+1) * measure.GapStep, Y: share})
	}
	for x := 0.01; x <= shown; x += 0.03 {
		expected = append(expected, plotter.XY{X: x, Y: channel.Schedule.GapCDF(x)})
	}
	return c.distribution(string(channel.Schedule), expected, measured)
}

// Delays draws the distribution of a relay's delays beside theory's.
func Delays(name string, cdf []summary.DelayPoint) *Chart {
	c := newChart("Delay at "+shorten(name, 20), "delay (ms)", "fraction at most", narrow, short).grid()
	var measured, expected plotter.XYs
	for _, p := range cdf {
		measured, expected = append(measured, plotter.XY{X: p.Delay * 1e3, Y: p.Measured}), append(expected, plotter.XY{X: p.Delay * 1e3, Y: p.Theory})
	}
	return c.distribution("theory", expected, measured)
}

func (c *Chart) distribution(theory string, expected, measured plotter.XYs) *Chart {
	c.line(theory, expected, orange)
	c.dots("measured", measured, blue, 1.6)
	c.X.Min, c.Y.Min, c.Y.Max, c.Legend.YOffs = 0, 0, 1, 4
	return c
}

// Losses draws each flow's loss beside the plan's.
func Losses(flows []summary.Flow) *Chart {
	const mostRows = 40
	flows = flows[:min(len(flows), mostRows)]
	c := newChart("", "cells lost (%)", "", 2*wide, vg.Length(100+14*len(flows))).grid()
	var names []string
	var planned, measured, residual plotter.XYs
	for i, flow := range slices.Backward(flows) {
		row := float64(len(flows) - 1 - i)
		names = append(names, shorten(strings.Join(flow.Path, " → "), 44))
		planned, measured = append(planned, plotter.XY{X: 100 * float64(flow.PlannedLoss), Y: row}), append(measured, plotter.XY{X: 100 * float64(flow.Loss), Y: row})
		if flow.Stream != nil {
			residual = append(residual, plotter.XY{X: 100 * flow.Stream.ResidualLoss, Y: row})
		}
	}
	c.dots("planned", planned, ink, 4.5).Shape = draw.RingGlyph{}
	c.dots("measured", measured, red, 2.5)
	if residual != nil {
		c.dots("after repair", residual, green, 2.5)
	}
	c.NominalY(names...)
	c.X.Min, c.X.Max, c.Y.Min, c.Y.Max, c.Legend.Top = 0, max(c.X.Max*1.25, 1), -0.5, float64(len(flows))-0.5, true
	return c
}
