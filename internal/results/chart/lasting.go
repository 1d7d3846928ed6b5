package chart

import (
	"slices"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"

	"github.com/veilhop/veilhop/internal/results/summary"
)

// Lasting draws the lasting pair's α by its age. It leaves out the measured one where that is not known.
func Lasting(ages []summary.Age) *Chart {
	c := newChart("Anonymity of the pair that lasts", "sessions for which it has talked (logarithmic)", "anonymity α", wide, tall).grid()
	var planned, measured, low, high plotter.XYs
	for _, age := range ages {
		at := func(alpha summary.Figure) plotter.XY { return plotter.XY{X: float64(age.Sessions), Y: float64(alpha)} }
		planned = append(planned, at(summary.Figure(age.Planned)))
		if age.Measured.Known() {
			measured, low, high = append(measured, at(age.Measured)), append(low, at(age.Low)), append(high, at(age.High))
		}
	}
	if len(measured) > 0 {
		slices.Reverse(high)
		c.area("95 % interval", append(low, high...))
	}
	c.line("planned", planned, blue)
	if len(measured) > 0 {
		c.dots("measured", measured, red, 2.5)
	}
	last := ages[len(ages)-1]
	var ticks plot.ConstantTicks
	for decade := 1; decade <= last.Sessions; decade *= 10 {
		for _, age := range []int{decade, 2 * decade, 3 * decade, 5 * decade} {
			if age <= last.Sessions {
				ticks = append(ticks, plot.Tick{Value: float64(age), Label: strconv.Itoa(age)})
			}
		}
	}
	c.X.Scale, c.X.Tick.Marker, c.X.Min, c.X.Max = plot.LogScale{}, ticks, 0.9, 1.1*float64(last.Sessions)
	c.Y.Min, c.Y.Max, c.Legend.Left, c.Legend.Top = 0, 1.02, last.Planned > 0.4, last.Planned <= 0.4
	return c
}
