package chart

import (
	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"

	"github.com/veilhop/veilhop/internal/results/roc"
)

// ROC draws a curve over the false-positive rates that its data supports.
func ROC(curve *roc.Curve) *Chart {
	c := newChart("Telling true pairs from false ones", "false-positive rate", "true-positive rate", wide, tall).grid()
	var found, baseline plotter.XYs
	for i, p := range curve.Points {
		found = append(found, plotter.XY{X: p.False, Y: p.True})
		baseline = append(baseline, plotter.XY{X: p.False, Y: p.False})
		if curve.Prior != nil {
			baseline[i].Y = curve.Prior.Points[i].True
		}
	}
	name := "chance"
	if curve.Prior != nil {
		name = "the prior alone"
	}
	c.line(name, baseline, grey).Dashes = dashes
	c.line("the attacker", found, red)
	c.X.Scale, c.X.Tick.Marker, c.X.Min, c.X.Max = plot.LogScale{}, plot.LogTicks{Prec: -1}, min(curve.Lowest, 0.1), 1
	c.Y.Min, c.Y.Max, c.beside = 0, 1.02, 90
	return c
}
