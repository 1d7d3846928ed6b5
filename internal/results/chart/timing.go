package chart

import (
	"fmt"
	"image/color"
	"maps"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/veilhop/veilhop/internal/eavesdrop/attacker"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// VisiblePair draws the correlogram of two channels on one fragment.
func VisiblePair(pair attacker.Pair, threshold float64) *Chart {
	return correlogram(pair, threshold, "visible link", blue)
}

// HiddenPair draws the correlogram of two channels that should be independent.
func HiddenPair(pair attacker.Pair, threshold float64) *Chart {
	if pair.Strength() > threshold {
		return correlogram(pair, threshold, "LEAK", red)
	}
	return correlogram(pair, threshold, "hidden", green)
}

// correlogram draws the excess of coincidences in each bin of lag, before the
// correction for the host.
func correlogram(pair attacker.Pair, threshold float64, kind string, colour color.Color) *Chart {
	c := newChart(fmt.Sprintf("%s → %s: %s, %.1f σ", shorten(pair.From, 9), shorten(pair.To, 9), kind, pair.Sigma), "lag", "excess (σ)", narrow, short)
	if pair.Origin != 0 {
		c.X.Label.Text = "lag beyond " + Seconds(pair.Origin.Seconds())
	}
	var points plotter.XYs
	for bin, expected := range pair.Expected {
		if expected > 0 {
			excess := (pair.Seen[bin] - expected) / math.Sqrt(expected)
			points = append(points,
				plotter.XY{X: max(attacker.LagEdge(bin).Seconds(), 5e-6), Y: excess}, plotter.XY{X: attacker.LagEdge(bin + 1).Seconds(), Y: excess})
		}
	}
	left, right := points[0].X, points[len(points)-1].X
	c.area("", plotter.XYs{{X: left, Y: -threshold}, {X: right, Y: -threshold}, {X: right, Y: threshold}, {X: left, Y: threshold}})
	c.line("", points, colour)
	timeAxis(&c.X)
	c.Y.Min, c.Y.Max = min(c.Y.Min, -1.5*threshold), max(c.Y.Max, 1.5*threshold)
	return c
}

type tick struct{}

func (tick) DrawGlyph(c *draw.Canvas, style draw.GlyphStyle, at vg.Point) {
	c.StrokeLine2(draw.LineStyle{Color: style.Color, Width: 0.8}, at.X, at.Y-style.Radius, at.X, at.Y+style.Radius)
}

// Raster draws a tick for each epoch, one row for each channel.
func Raster(r *attacker.Raster) *Chart {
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
func Gaps(channel *attacker.Channel) *Chart {
	const shown = 4 // mean gaps
	c := newChart(fmt.Sprintf("Gaps of %s: KS distance %.3f", shorten(channel.Node, 12), channel.Fit), "gap / mean gap", "fraction at most", narrow, short).grid()
	var measured, expected plotter.XYs
	for i, share := range channel.Gaps[:shown/attacker.GapStep] {
		measured = append(measured, plotter.XY{X: float64(i+1) * attacker.GapStep, Y: share})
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
		planned, measured = append(planned, plotter.XY{X: 100 * flow.PlannedLoss, Y: row}), append(measured, plotter.XY{X: 100 * flow.Loss, Y: row})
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
