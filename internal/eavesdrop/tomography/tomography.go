// Package tomography infers the rates of routes from noisy sums of them (Vardi, 1996). Most routes carry
// nothing, so it fits by stepwise weighted least squares (Efroymson, 1960), with the sweep operator.
package tomography

import "math"

// A Measurement is a sum of some routes' rates, with noise.
type Measurement struct {
	Value, Variance float64
	Terms           []Term
}

// A Term says that a route's rate counts so many times.
type Term struct {
	Route  int
	Factor float64
}

// An Estimate is a route's rate, given the other routes that are in the fit. Its variance is +Inf if the
// measurements cannot tell the route from those.
type Estimate struct{ Rate, Variance float64 }

const (
	// A route enters the fit if its rate is so many σ above zero, and leaves it under the lower number.
	enter, leave = 3, 2
	// collinear is the share of a route's information that the others must leave to it.
	collinear = 1e-8
)

// A fit is the normal equations, swept on the routes that are in it. The last column holds the measured values.
type fit struct {
	matrix [][]float64
	in     []bool
	// alone is each route's information before any sweep.
	alone []float64
}

// Solve returns an estimate for each of so many routes.
func Solve(routes int, measurements []Measurement) []Estimate {
	f := newFit(routes, measurements)
	for range 4 * routes { // in case that two routes keep trading places
		route := f.next()
		if route < 0 {
			break
		}
		f.sweep(route)
	}
	estimates := make([]Estimate, routes)
	for route := range estimates {
		estimates[route] = f.estimate(route)
	}
	return estimates
}

func newFit(routes int, measurements []Measurement) *fit {
	f := &fit{matrix: make([][]float64, routes), in: make([]bool, routes), alone: make([]float64, routes)}
	for i := range f.matrix {
		f.matrix[i] = make([]float64, routes+1)
	}
	for _, m := range measurements {
		for _, a := range m.Terms {
			row, weight := f.matrix[a.Route], a.Factor/m.Variance
			for _, b := range m.Terms {
				row[b.Route] += weight * b.Factor
			}
			row[routes] += weight * m.Value
		}
	}
	for route := range f.alone {
		f.alone[route] = f.matrix[route][route]
	}
	return f
}

func (f *fit) estimate(route int) Estimate {
	diagonal, value := f.matrix[route][route], f.matrix[route][len(f.in)]
	switch {
	case f.in[route]:
		return Estimate{value, diagonal}
	case diagonal <= collinear*f.alone[route]:
		return Estimate{0, math.Inf(1)}
	}
	return Estimate{value / diagonal, 1 / diagonal}
}

// next returns the weakest route that must leave the fit, or else the strongest that may enter, or else -1.
func (f *fit) next() int {
	weakest, strongest := -1, -1
	lowest, highest := float64(leave), float64(enter)
	for route, in := range f.in {
		e := f.estimate(route)
		sigmas := e.Rate / math.Sqrt(e.Variance)
		if in && sigmas < lowest {
			weakest, lowest = route, sigmas
		}
		if !in && sigmas > highest {
			strongest, highest = route, sigmas
		}
	}
	if weakest >= 0 {
		return weakest
	}
	return strongest
}

// sweep takes a route into the fit, or out of it again (Goodnight, 1979).
func (f *fit) sweep(route int) {
	pivotRow := f.matrix[route]
	pivot := pivotRow[route]
	for column := range pivotRow {
		pivotRow[column] /= pivot
	}
	for i, row := range f.matrix {
		factor := row[route]
		if i == route || factor == 0 {
			continue
		}
		for column, value := range pivotRow {
			row[column] -= factor * value
		}
		row[route] = -factor / pivot
	}
	pivotRow[route] = 1 / pivot
	f.in[route] = !f.in[route]
}
