package correlogram

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"
)

// FalseAlarm is the chance that a test fires where there is nothing to find.
const FalseAlarm = 1e-3

// Threshold returns the σ that one of so many tests passes with a chance of FalseAlarm, by
// Bonferroni's bound.
func Threshold(tests int) float64 { return -distuv.UnitNormal.Quantile(FalseAlarm / float64(tests)) }

// Deviation is the signed root of the Poisson deviance, which is close to
// standard normal even for small counts.
func Deviation(seen, expected float64) float64 {
	if expected <= 0 {
		return 0
	}
	deviance := expected - seen
	if seen > 0 {
		deviance += seen * math.Log(seen/expected)
	}
	return math.Copysign(math.Sqrt(2*max(deviance, 0)), seen-expected)
}

// Median sorts its values, of which there must be at least one.
func Median(values []float64) float64 {
	slices.Sort(values)
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
}
