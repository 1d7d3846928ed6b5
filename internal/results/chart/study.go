package chart

import (
	"cmp"
	"image/color"
	"math"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// MostSeries can be told apart in one chart.
const MostSeries = 12

// A Study is some series of planned and measured values over one axis.
type Study struct {
	Title, X, Y string
	// Names, unless empty, label the places 0, 1, 2 and so on. Times says that X is in seconds.
	Names  []string
	Times  bool
	Series []Series
	// Joined draws lines through the measured values.
	Joined bool
}

// A Series is in order of X.
type Series struct {
	Name    string
	Samples []Sample
}

// A Sample has NaN for what is not known.
type Sample struct {
	X, Planned, Measured, Low, High float64
	// Unclean is set if a run behind it had no clean verdict.
	Unclean bool
}

// Chart draws the plans as lines, and the measurements as dots with their intervals.
func (s *Study) Chart() *Chart {
	const legend = 150
	c := newChart(s.Title, shorten(s.X, 50), s.Y, wide+legend, tall).grid()
	c.beside = legend
	colours := []color.Color{blue, orange, green, red, color.RGBA{0xcc, 0x79, 0xa7, 0xff}, ink}
	var planned, measured, unclean bool
	for i, series := range s.Series[:min(len(s.Series), MostSeries)] {
		colour, style := colours[i%len(colours)], [][]vg.Length{nil, dashes}[i/len(colours)]
		var plans, means plotter.XYs
		for _, p := range series.Samples {
			if len(s.Names) > 0 { // side by side
				p.X += 0.5 * (float64(i+1)/float64(min(len(s.Series), MostSeries)+1) - 0.5)
			}
			if !math.IsNaN(p.Planned) {
				plans, planned = append(plans, plotter.XY{X: p.X, Y: p.Planned}), true
			}
			if !math.IsNaN(p.Low) {
				c.line("", plotter.XYs{{X: p.X, Y: p.Low}, {X: p.X, Y: p.High}}, colour).Width = 0.8
			}
			if !math.IsNaN(p.Measured) {
				means, measured = append(means, plotter.XY{X: p.X, Y: p.Measured}), true
				if dot := c.dots("", means[len(means)-1:], colour, 2.2); p.Unclean {
					dot.Shape, dot.Radius, unclean = draw.CrossGlyph{}, 3.5, true
				}
			}
		}
		switch {
		case s.Joined && len(means) > 0: // each is thinner, so that one on top of another hides nothing
			line := c.line("", means, colour)
			line.Width, line.Dashes = 1+0.9*vg.Length(2-i%3), style
		case len(s.Names) > 0 || len(plans) == 1:
			c.dots("", plans, colour, 5).Shape = draw.RingGlyph{}
		case len(plans) > 0:
			c.line("", plans, colour).Dashes = style
		}
		if series.Name != "" {
			c.Legend.Add(shorten(series.Name, 26), &plotter.Line{LineStyle: draw.LineStyle{Color: colour, Width: 2.5, Dashes: style}})
		}
	}
	key := func(applies bool, name string, shape draw.GlyphDrawer, radius vg.Length) {
		if applies {
			c.Legend.Add(name, &plotter.Scatter{GlyphStyle: draw.GlyphStyle{Color: slate, Radius: radius, Shape: shape}})
		}
	}
	if key(planned && len(s.Names) > 0, "planned", draw.RingGlyph{}, 5); planned && len(s.Names) == 0 {
		c.Legend.Add("planned", &plotter.Line{LineStyle: draw.LineStyle{Color: slate, Width: 1.5}})
	}
	key(measured, "measured, 95 % interval", draw.CircleGlyph{}, 2.2)
	key(unclean, "verdict not clean", draw.CrossGlyph{}, 3.5)
	if !planned && !measured {
		return nil
	}
	s.axes(c)
	return c
}

func (s *Study) axes(c *Chart) {
	c.Y.Min, c.Y.Max = 0, cmp.Or(1.05*c.Y.Max, 1)
	switch {
	case len(s.Names) > 0:
		var ticks plot.ConstantTicks
		for i, name := range s.Names {
			ticks = append(ticks, plot.Tick{Value: float64(i), Label: shorten(name, 24)})
		}
		c.X.Tick.Marker, c.X.Min, c.X.Max = ticks, -0.5, float64(len(s.Names))-0.5
		if label := &c.X.Tick.Label; len(s.Names) > 3 {
			label.Rotation, label.XAlign, label.YAlign = math.Pi/6, draw.XRight, draw.YCenter
		}
	case s.Times && c.X.Min > 0 && c.X.Max > 30*c.X.Min:
		timeAxis(&c.X)
	case s.Times:
		c.X.Tick.Marker = plot.TickerFunc(func(low, high float64) []plot.Tick { return inSeconds(plot.DefaultTicks{}.Ticks(low, high)) })
	}
}
