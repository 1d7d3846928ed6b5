package measure

import (
	"math"

	"gonum.org/v1/gonum/stat/distuv"
)

// A Total is a cue added up over many short pieces of some hops.
type Total struct {
	Cue
	Reading
	// dispersion is the variance that the data show, over Poisson's. It has so many degrees of freedom.
	dispersion, freedom float64
}

// perCell returns the excess for each of the second channel's cells.
func (t Total) perCell() float64 { return t.Excess / max(t.Cells, 1) }

// Share returns the excess as a share of the second channel's cells. Where chance alone puts more than
// one cell into the window after each, it is a share of those.
func (t Total) Share() float64 { return t.Excess / max(t.Cells, t.Variance, 1) }

// Beyond returns by how many σ the excess, or the deficit, passes a share of the cells. Where
// chance puts several cells into the window after each one, that share is of their standard deviation.
//
// It is a quasi-Poisson test: the deviance is scaled by the dispersion, and read as Student's t.
func (t Total) Beyond(share float64) float64 {
	margin := math.Copysign(share*math.Sqrt(t.Cells*max(t.Cells, t.Variance)), t.Excess)
	if t.Cells == 0 || math.Abs(margin) >= math.Abs(t.Excess) {
		return 0
	}
	t.Excess -= margin
	if !t.OnGrid() {
		t.Variance += margin
	}
	studentized := t.Sigma(t.Reading) / math.Sqrt(t.dispersion)
	tail := distuv.StudentsT{Sigma: 1, Nu: t.freedom}.CDF(-math.Abs(studentized))
	if tail < 1e-300 { // by Wallace's approximation, since the tail underflows
		return math.Copysign(math.Sqrt(t.freedom*math.Log1p(studentized*studentized/t.freedom)), studentized)
	}
	return math.Copysign(distuv.UnitNormal.Quantile(tail), studentized)
}

// Less returns t with an excess that is lower by so many standard deviations.
func (t Total) Less(sigmas float64) Total {
	t.Excess -= sigmas * math.Sqrt(t.dispersion*t.noise(t.Reading, t.perCell()))
	return t
}

// noise returns the Poisson variance of a reading, if each cell has a given excess. A count that is higher is also noisier.
func (c Cue) noise(r Reading, perCell float64) float64 {
	if c.OnGrid() {
		return r.Variance
	}
	return r.Variance + max(perCell*r.Cells, 0)
}
