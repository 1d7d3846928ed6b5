package chart

import (
	"cmp"
	"image/color"
	"math"
	"slices"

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
	// Ticks are the values that were run, in any order.
	Ticks []Tick
	// Categories says that the ticks are names at 0, 1, 2 and so on, with nothing between them.
	Categories bool
	Series     []Series
	// Joined draws lines through the measured values.
	Joined bool
}

// A Tick is a place on a study's axis.
type Tick struct {
	X     float64
	Label string
}

// A Series is in order of X.
type Series struct {
	Name    string
	Samples []Sample
}

// A Sample has NaN for what is not known.
type Sample struct {
	X, Planned, Measured, Low, High float64
	// Unclean is set if its runs have no clean verdict.
	Unclean bool
}

// shown says which kinds of marks a chart has, and so needs in its legend.
type shown struct{ lines, rings, dots, crosses bool }

// Chart draws the plans as lines, and the measurements as dots with their intervals. It is nil if there are neither.
func (s *Study) Chart() *Chart {
	const legendWidth = 170
	c := newChart(s.Title, shorten(s.X, 50), s.Y, wide+legendWidth, tall).grid()
	c.beside = legendWidth
	colours := []color.Color{blue, orange, green, red, color.RGBA{0xcc, 0x79, 0xa7, 0xff}, ink}
	var marks shown
	all := s.Series[:min(len(s.Series), MostSeries)]
	for i, series := range all {
		style := draw.LineStyle{Color: colours[i%len(colours)], Width: 2.5}
		if i >= len(colours) {
			style.Dashes = dashes
		}
		samples := slices.Clone(series.Samples)
		if s.Categories { // side by side
			for k := range samples {
				samples[k].X += 0.5 * (float64(i+1)/float64(len(all)+1) - 0.5)
			}
		}
		means := c.measurements(samples, style.Color, &marks)
		if s.Joined && len(means) > 0 { // each is thinner, so that one on top of another hides nothing
			line := c.line("", means, style.Color)
			line.Width = 1 + 0.9*vg.Length(2-i%3)
			line.Dashes = style.Dashes
		}
		stretches := plannedStretches(samples)
		for _, stretch := range stretches {
			if s.Categories || len(stretch) == 1 {
				c.dots("", stretch, style.Color, 5).Shape = draw.RingGlyph{}
				marks.rings = true
			} else {
				c.line("", stretch, style.Color).Dashes = style.Dashes
				marks.lines = true
			}
		}
		if series.Name != "" && len(means)+len(stretches) > 0 {
			c.Legend.Add(shorten(series.Name, 26), &plotter.Line{LineStyle: style})
		}
	}
	if marks == (shown{}) {
		return nil
	}
	c.explain(marks)
	c.Y.Min, c.Y.Max = 0, cmp.Or(1.05*c.Y.Max, 1)
	if s.Categories {
		categoryAxis(&c.X, s.Ticks)
	} else {
		valueAxis(&c.X, s.Ticks)
	}
	return c
}

// measurements draws the measured values with their intervals, and returns them.
func (c *Chart) measurements(samples []Sample, colour color.Color, marks *shown) (means plotter.XYs) {
	for _, p := range samples {
		if math.IsNaN(p.Measured) {
			continue
		}
		if !math.IsNaN(p.Low) {
			c.line("", plotter.XYs{{X: p.X, Y: p.Low}, {X: p.X, Y: p.High}}, colour).Width = 0.8
		}
		mean := plotter.XY{X: p.X, Y: p.Measured}
		means = append(means, mean)
		dot := c.dots("", plotter.XYs{mean}, colour, 2.2)
		marks.dots = true
		if p.Unclean {
			dot.Shape, dot.Radius = boldCross{}, 4.5
			marks.crosses = true
		}
	}
	return means
}

// A boldCross is an × that stands out as much as a dot does.
type boldCross struct{}

// DrawGlyph implements draw.GlyphDrawer.
func (boldCross) DrawGlyph(canvas *draw.Canvas, style draw.GlyphStyle, at vg.Point) {
	line := draw.LineStyle{Color: style.Color, Width: 1.5}
	reach := style.Radius * math.Sqrt2 / 2
	canvas.StrokeLine2(line, at.X-reach, at.Y-reach, at.X+reach, at.Y+reach)
	canvas.StrokeLine2(line, at.X-reach, at.Y+reach, at.X+reach, at.Y-reach)
}

// plannedStretches cuts the planned values at each point that has none, so that no line claims a value there.
func plannedStretches(samples []Sample) (stretches []plotter.XYs) {
	gap := true
	for _, p := range samples {
		if math.IsNaN(p.Planned) {
			gap = true
			continue
		}
		if gap {
			stretches = append(stretches, nil)
			gap = false
		}
		last := &stretches[len(stretches)-1]
		*last = append(*last, plotter.XY{X: p.X, Y: p.Planned})
	}
	return stretches
}

func (c *Chart) explain(marks shown) {
	glyph := func(name string, shape draw.GlyphDrawer, radius vg.Length) {
		c.Legend.Add(name, &plotter.Scatter{GlyphStyle: draw.GlyphStyle{Color: slate, Radius: radius, Shape: shape}})
	}
	if marks.lines {
		c.Legend.Add("planned", &plotter.Line{LineStyle: draw.LineStyle{Color: slate, Width: 1.5}})
	}
	if marks.rings {
		glyph("planned", draw.RingGlyph{}, 5)
	}
	if marks.dots {
		glyph("measured, 95 % interval", draw.CircleGlyph{}, 2.2)
	}
	if marks.crosses {
		glyph("verdict not clean", boldCross{}, 4.5)
	}
}

const (
	// longestLabel is in characters.
	longestLabel = 24
	// widerFont allows for a browser that lacks our font, and takes one as wide as DejaVu Sans.
	widerFont = 1.15
)

func categoryAxis(axis *plot.Axis, ticks []Tick) {
	var marks plot.ConstantTicks
	for _, tick := range ticks {
		marks = append(marks, plot.Tick{Value: tick.X, Label: shorten(tick.Label, longestLabel)})
	}
	axis.Tick.Marker = marks
	axis.Min, axis.Max = -0.5, float64(len(ticks))-0.5
	if len(ticks) > 3 {
		label := &axis.Tick.Label
		label.Rotation, label.XAlign, label.YAlign = math.Pi/6, draw.XRight, draw.YCenter
	}
}

// valueAxis has a tick at each value, as far as the drawing reaches. It is logarithmic if the values
// span a factor of ten or more, and that leaves room for more of their labels.
func valueAxis(axis *plot.Axis, ticks []Tick) {
	ticks = slices.SortedStableFunc(slices.Values(ticks), func(a, b Tick) int { return cmp.Compare(a.X, b.X) })
	ticks = slices.DeleteFunc(ticks, func(tick Tick) bool { return tick.X < axis.Min || tick.X > axis.Max })
	ticks = slices.CompactFunc(ticks, func(a, b Tick) bool { return a.X == b.X })
	marks, labelled := fitLabels(axis, plot.LinearScale{}, ticks)
	if axis.Min > 0 && axis.Max >= 10*axis.Min {
		logMarks, logLabelled := fitLabels(axis, plot.LogScale{}, ticks)
		if logLabelled > labelled {
			marks = logMarks
			axis.Scale = plot.LogScale{}
			axis.Label.Text += " (log scale)"
		}
	}
	axis.Tick.Marker = marks
}

// fitLabels leaves out each label that would touch the one before it, and counts the others.
func fitLabels(axis *plot.Axis, scale plot.Normalizer, ticks []Tick) (marks plot.ConstantTicks, labelled int) {
	const length, gap = wide - 80, 4 // in points; the other axis and the margins take the rest
	free := vg.Length(math.Inf(-1))
	for i, tick := range ticks {
		label := shorten(tick.Label, longestLabel)
		half := widerFont * axis.Tick.Label.Width(label) / 2
		var centre vg.Length
		if i > 0 {
			centre = length * vg.Length(scale.Normalize(axis.Min, axis.Max, tick.X))
		}
		mark := plot.Tick{Value: tick.X}
		if centre-half >= free {
			mark.Label = label
			labelled++
			free = centre + half + gap
		}
		marks = append(marks, mark)
	}
	return marks, labelled
}
