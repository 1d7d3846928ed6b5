package sweep

import (
	"cmp"
	"math"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/veilhop/veilhop/internal/results/chart"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// A measure is a pair of columns, and a plot.
type measure struct {
	column, title, axis string
	of                  func(*row) figure
	// scale leads from the column's unit to the plot's.
	scale float64
}

var (
	anonymity  = measure{"alpha", "Anonymity", "anonymity α", (*row).alpha, 1}
	sumRate    = measure{"sum_rate", "Sum-rate", "sum-rate (cells/s)", func(r *row) figure { return r.SumRate }, 1}
	loss       = measure{"loss", "Loss", "cells lost (%)", func(r *row) figure { return r.Loss }, 100}
	delay      = measure{"mean_delay_s", "Delay", "mean delay (ms)", func(r *row) figure { return r.Delay }, 1000}
	price      = measure{"price", "Price", "cells on the air per delivered cell", func(r *row) figure { return r.Price }, 1}
	identified = measure{"identified", "Sessions identified", "sessions identified (%)", func(r *row) figure { return r.Identified }, 100}
	patient    = measure{"patient_alpha", "Anonymity against a patient attacker", "patient α", func(r *row) figure { return r.Patient }, 1}
)

// average returns the mean of a figure over runs, with Student's 95 % interval. One run has only the interval
// that it brings. An α is averaged first and clipped after.
func average(figures []figure) chart.Sample {
	nan := math.NaN()
	sample := chart.Sample{Planned: nan, Measured: nan, Low: nan, High: nan}
	var values []float64
	var own *summary.Estimate
	isAlpha := false
	for _, f := range figures {
		if f.Planned != nil {
			sample.Planned = *f.Planned
		}
		if f.Measured != nil {
			values = append(values, *cmp.Or(f.Unclipped, f.Measured))
			own = f.interval
			isAlpha = isAlpha || f.Unclipped != nil || f.interval != nil
		}
	}
	runs := float64(len(values))
	switch {
	case runs > 1:
		mean, deviation := stat.MeanStdDev(values, nil)
		half := distuv.StudentsT{Sigma: 1, Nu: runs - 1}.Quantile(0.975) * stat.StdErr(deviation, runs)
		sample.Measured, sample.Low, sample.High = mean, mean-half, mean+half
	case runs == 1 && own != nil:
		sample.Measured, sample.Low, sample.High = values[0], own.Low, own.High
	case runs == 1:
		sample.Measured = values[0]
	}
	if isAlpha {
		clip := func(alpha float64) float64 { return max(0, min(alpha, 1)) }
		sample.Measured, sample.Low, sample.High = clip(sample.Measured), clip(sample.Low), clip(sample.High)
	}
	return sample
}

// sample returns a measure at a point, in the unit of its plot.
func (s *Sweep) sample(point int, m measure) chart.Sample {
	var figures []figure
	for _, r := range s.runs(point) {
		figures = append(figures, m.of(r))
	}
	mean := average(figures)
	return chart.Sample{Planned: m.scale * mean.Planned, Measured: m.scale * mean.Measured, Low: m.scale * mean.Low, High: m.scale * mean.High}
}
