package lanes

import (
	"errors"

	"gonum.org/v1/gonum/floats"
)

// tolerance is relative to the largest cap.
const tolerance = 1e-9

// A program maximizes over x ≥ 0 subject to rows·x ≤ bounds. No bound is
// negative, so x = 0 is feasible and the simplex method can start there.
type program struct {
	rows   [][]float64
	bounds []float64
}

func (p *program) add(row []float64, bound float64) {
	if bound < tolerance {
		bound = 0
	}
	p.rows, p.bounds = append(p.rows, row), append(p.bounds, bound)
}

// maximize also returns the reduced costs: a variable with a positive one is zero in
// every optimum. gonum's simplex does not give them, and factorizes its basis anew at
// each step, which takes a hundred times as long here. A test holds the two equal.
func (p *program) maximize(objective []float64) (x, costs []float64, err error) {
	m, n := len(p.rows), len(objective)
	last := n + m
	tableau, basis := make([][]float64, m+1), make([]int, m)
	for i := range tableau {
		tableau[i] = make([]float64, last+1)
	}
	for i, row := range p.rows {
		copy(tableau[i], row)
		tableau[i][n+i], tableau[i][last], basis[i] = 1, p.bounds[i], n+i
	}
	costs = tableau[m][:last]
	floats.ScaleTo(costs[:n], -1, objective)
	for step := 0; ; step++ {
		enter := floats.MinIdx(costs)
		if costs[enter] > -tolerance {
			break
		}
		if step > last { // Bland's rule is slower, and cannot cycle
			for enter = 0; costs[enter] > -tolerance; {
				enter++
			}
		}
		leave := leaving(tableau[:m], basis, enter)
		if leave < 0 || step > 100*last {
			return nil, nil, errors.New("the linear program did not settle")
		}
		floats.Scale(1/tableau[leave][enter], tableau[leave])
		for i, row := range tableau {
			if i != leave && row[enter] != 0 {
				floats.AddScaled(row, -row[enter], tableau[leave])
			}
		}
		basis[leave] = enter
	}
	x = make([]float64, last)
	for i, variable := range basis {
		x[variable] = max(tableau[i][last], 0)
	}
	return x[:n], costs[:n], nil
}

// leaving returns the row that first limits the entering variable, or -1.
func leaving(rows [][]float64, basis []int, enter int) int {
	best, least := -1, 0.0
	for i, row := range rows {
		if row[enter] < 100*tolerance {
			continue
		}
		if ratio := max(row[len(row)-1], 0) / row[enter]; best < 0 || ratio < least-1e-12 || ratio < least+1e-12 && basis[i] < basis[best] {
			best, least = i, ratio
		}
	}
	return best
}
