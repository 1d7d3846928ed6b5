// Package chart draws plans and results, as SVG, PNG and PDF.
package chart

import (
	"bytes"
	"errors"
	"fmt"
	"image/color"
	"math"
	"os"
	"slices"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"
	"gonum.org/v1/plot/vg/vgsvg"
)

// The colours can be told apart with the common kinds of colour blindness.
var (
	blue   = color.RGBA{0x00, 0x72, 0xb2, 0xff}
	orange = color.RGBA{0xe6, 0x9f, 0x00, 0xff}
	green  = color.RGBA{0x00, 0x9e, 0x73, 0xff}
	red    = color.RGBA{0xd5, 0x3e, 0x00, 0xff}
	ink    = color.RGBA{0x22, 0x26, 0x2b, 0xff}
	grey   = color.RGBA{0xa8, 0xae, 0xb5, 0xff}
	slate  = color.RGBA{0x55, 0x5d, 0x66, 0xff}
	sand   = color.RGBA{0xfa, 0xdf, 0xa0, 0xff}
	faint  = color.RGBA{0xec, 0xee, 0xf0, 0xff}
	pale   = color.RGBA{0xd4, 0xe7, 0xf3, 0xff}

	sans   = font.Font{Typeface: "Liberation", Variant: "Sans", Size: 10}
	dashes = []vg.Length{4, 3}
)

// A Chart is a plot with a size.
type Chart struct {
	*plot.Plot
	width, height vg.Length
	// beside is the width of a legend that stands to the right, or zero.
	beside vg.Length
}

// Sizes, in points.
const (
	wide, tall    = 380, 250
	narrow, short = 250, 165
)

func newChart(title, x, y string, width, height vg.Length) *Chart {
	p := plot.New()
	p.Title.Text, p.X.Label.Text, p.Y.Label.Text = title, x, y
	p.Title.TextStyle.Font, p.Title.Padding, p.Legend.TextStyle.Font = font.From(sans, 11), 6, font.From(sans, 9)
	for _, axis := range []*plot.Axis{&p.X, &p.Y} {
		axis.Label.TextStyle.Font, axis.Tick.Label.Font = sans, font.From(sans, 9)
		axis.Color, axis.Tick.Color, axis.Tick.Marker = grey, grey, plot.TickerFunc(plainTicks)
	}
	p.Legend.Padding = 3
	return &Chart{Plot: p, width: width, height: height}
}

// plainTicks are the default ones, without trailing zeros.
func plainTicks(low, high float64) []plot.Tick {
	ticks := plot.DefaultTicks{}.Ticks(low, high)
	for i, tick := range ticks {
		if value, err := strconv.ParseFloat(tick.Label, 64); err == nil {
			ticks[i].Label = strconv.FormatFloat(value, 'f', -1, 64)
		}
	}
	return ticks
}

func (c *Chart) grid() *Chart {
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = faint, faint
	c.Add(grid)
	return c
}

// line draws through points. Like the other marks, it has a legend if it has a name.
func (c *Chart) line(name string, points plotter.XYs, colour color.Color) *plotter.Line {
	line := &plotter.Line{XYs: points, LineStyle: draw.LineStyle{Color: colour, Width: 1.5}}
	if c.Add(line); name != "" {
		c.Legend.Add(name, line)
	}
	return line
}

func (c *Chart) dots(name string, points plotter.XYs, colour color.Color, radius vg.Length) *plotter.Scatter {
	points = slices.DeleteFunc(slices.Clone(points), func(p plotter.XY) bool { return math.IsNaN(p.X + p.Y) }) // figures that were left out
	dots := &plotter.Scatter{XYs: points, GlyphStyle: draw.GlyphStyle{Color: colour, Radius: radius, Shape: draw.CircleGlyph{}}}
	if c.Add(dots); name != "" {
		c.Legend.Add(name, dots)
	}
	return dots
}

func (c *Chart) area(name string, outline plotter.XYs) {
	area := &plotter.Polygon{XYs: []plotter.XYs{outline}, Color: pale}
	if c.Add(area); name != "" {
		c.Legend.Add(name, area)
	}
}

func (c *Chart) render(canvas vg.CanvasSizer) {
	const edge = 5
	whole := draw.Crop(draw.New(canvas), edge, -2*edge, edge, -edge)
	if c.beside == 0 {
		c.Draw(whole)
		return
	}
	bare, legend := *c.Plot, c.Legend
	bare.Legend, legend.Top, legend.Left, legend.YOffs = plot.NewLegend(), true, true, -20
	page := draw.New(canvas)
	page.FillPolygon(color.White, []vg.Point{{}, {X: c.width}, {X: c.width, Y: c.height}, {Y: c.height}})
	bare.Draw(draw.Crop(whole, 0, -c.beside, 0, 0))
	legend.Draw(draw.Crop(whole, whole.Size().X-c.beside+2*edge, 0, 0, 0))
}

// SVG returns the svg element alone, which is both a file and a part of a page.
func (c *Chart) SVG() []byte {
	canvas := vgsvg.New(c.width, c.height)
	c.render(canvas)
	var b bytes.Buffer
	_, _ = canvas.WriteTo(&b) // a buffer takes everything
	_, element, _ := bytes.Cut(b.Bytes(), []byte("<svg"))
	element = bytes.ReplaceAll(element, []byte("font-family:Liberation Sans"), []byte("font-family:Liberation Sans,Arial,Helvetica,sans-serif"))
	return append([]byte("<svg"), element...)
}

// PNG returns the chart at 200 dots per inch.
func (c *Chart) PNG() ([]byte, error) {
	canvas := vgimg.NewWith(vgimg.UseWH(c.width, c.height), vgimg.UseDPI(200))
	c.render(canvas)
	var b bytes.Buffer
	_, err := vgimg.PngCanvas{Canvas: canvas}.WriteTo(&b)
	return b.Bytes(), err
}

// Save writes the chart to path with .svg, .png and .pdf added.
func (c *Chart) Save(path string) error {
	png, err := c.PNG()
	if err != nil {
		return err
	}
	pdf, err := c.PDF()
	if err != nil {
		return err
	}
	return errors.Join(os.WriteFile(path+".svg", c.SVG(), 0o644), os.WriteFile(path+".png", png, 0o644), os.WriteFile(path+".pdf", pdf, 0o644))
}

// Wide reports whether the chart needs the whole width of a page.
func (c *Chart) Wide() bool { return c.width >= 2*wide }

// timeAxis makes an axis logarithmic, in seconds.
func timeAxis(axis *plot.Axis) {
	axis.Scale = plot.LogScale{}
	axis.Tick.Marker = plot.TickerFunc(func(low, high float64) []plot.Tick { return inSeconds(plot.LogTicks{}.Ticks(low, high)) })
}

func inSeconds(ticks []plot.Tick) []plot.Tick {
	for i, tick := range ticks {
		if tick.Label != "" {
			ticks[i].Label = Seconds(tick.Value)
		}
	}
	return ticks
}

// Seconds writes a time with three digits and a fitting unit.
func Seconds(s float64) string {
	switch {
	case s == 0:
		return "0"
	case s < 0:
		return "-" + Seconds(-s)
	case s < 0.9995e-3:
		return fmt.Sprintf("%.3g µs", s*1e6)
	case s < 0.9995:
		return fmt.Sprintf("%.3g ms", s*1e3)
	case s < 999.5:
		return fmt.Sprintf("%.3g s", s)
	}
	return fmt.Sprintf("%.0f s", s)
}

// shorten keeps a long name from crowding out its chart. Names often differ only at their ends.
func shorten(name string, most int) string {
	if runes := []rune(name); len(runes) > most {
		return string(runes[:most/2]) + "…" + string(runes[len(runes)-(most-1)/2:])
	}
	return name
}
