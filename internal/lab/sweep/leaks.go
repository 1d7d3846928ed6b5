package sweep

import (
	"slices"

	"gonum.org/v1/gonum/mathext"
)

// An honest run is called a leak now and then, so a large honest sweep has some LEAKs among its runs.
// This file decides whether a sweep has more than that, at the same level as one run. Three tests
// share the level, by Bonferroni's inequality:
//
//   - the count of LEAKs in the whole sweep, against the binomial, finds a weak leak at many points;
//   - the count at each point finds a leak at one point among many;
//   - the p-values of each run find a plain leak without repeats.
//
// The counts may use half of the level each. They are whole numbers, and so use less. How much less
// depends only on the numbers of runs, and the p-values get that rest.

const (
	// level bounds the chance that an honest run is called a leak, and that an honest sweep is.
	level = 1.0 / 500
	// leastRedrawP is the smallest p-value that 9999 redraws can give.
	leastRedrawP = 1e-4
	// unusual is the chance under which a count of LEAKs is not put down to chance, although it proves no leak.
	unusual = 0.05
)

// An alarm is a run that was called a leak, with the p-values of its two tests. One that is not known is 1.
type alarm struct{ redraw, noContrast float64 }

// evidence is what the runs at one point found.
type evidence struct {
	runs   int
	alarms []alarm
}

// A standing is what the evidence amounts to, at a point or in a sweep. They are in order of gravity.
type standing int

const (
	// noAlarm: no run was called a leak.
	noAlarm standing = iota
	// byChance: no more runs were than chance gives.
	byChance
	// lone: as byChance, but the point has too few other runs to show that its LEAK does not recur.
	lone
	// unsettled: more than chance usually gives, and too few to prove a leak.
	unsettled
	leaking
)

// atLeast returns the most that the chance can be of so many LEAKs or more in honest runs.
func atLeast(leaks, runs int) float64 {
	switch {
	case leaks <= 0:
		return 1
	case leaks > runs:
		return 0
	}
	return mathext.RegIncBeta(float64(leaks), float64(runs-leaks+1), level) // the binomial's upper tail
}

// critical returns the fewest LEAKs in so many runs that chance reaches no more often than share. It
// is runs+1 if none will do.
func critical(runs int, share float64) int {
	leaks := 1
	for atLeast(leaks, runs) > share {
		leaks++
	}
	return leaks
}

// limits say from where on each test finds a leak.
type limits struct {
	inSweep int
	atPoint []int
	// The p-values are those of any one run.
	redraw, noContrast float64
}

// limitsFor looks only at the numbers of runs, of which there must be some.
func limitsFor(points []evidence) limits {
	runs, _, tested := totals(points)
	l := limits{inSweep: critical(runs, level/2)}
	rest := level - atLeast(l.inSweep, runs)
	for _, point := range points {
		fewest := critical(point.runs, level/2/float64(tested))
		l.atPoint = append(l.atPoint, fewest)
		rest -= atLeast(fewest, point.runs)
	}
	// A run's two tests share its part evenly, unless that would be too little for the redraws to reach.
	eachRun := rest / float64(runs)
	if eachRun >= leastRedrawP {
		l.redraw = max(eachRun/2, leastRedrawP)
	}
	l.noContrast = eachRun - l.redraw
	return l
}

// totals counts the runs, the LEAKs, and the points that have runs.
func totals(points []evidence) (runs, leaks, tested int) {
	for _, point := range points {
		runs += point.runs
		leaks += len(point.alarms)
		if point.runs > 0 {
			tested++
		}
	}
	return runs, leaks, tested
}

func (l limits) provenAt(index int, point evidence) bool {
	for _, a := range point.alarms {
		if a.redraw <= l.redraw || a.noContrast < l.noContrast {
			return true
		}
	}
	return len(point.alarms) >= l.atPoint[index]
}

// weigh returns the standing of the sweep, and of each of its points.
func weigh(points []evidence) (sweep standing, each []standing) {
	each = make([]standing, len(points))
	runs, leaks, tested := totals(points)
	if leaks == 0 {
		return noAlarm, each
	}
	l := limitsFor(points)
	chance := atLeast(leaks, runs)
	for i, point := range points {
		alarms := len(point.alarms)
		isLone := 2*alarms >= point.runs
		switch {
		case alarms == 0:
			each[i] = noAlarm
		case runs == 1 || l.provenAt(i, point):
			each[i] = leaking
		case chance < unusual || atLeast(alarms, point.runs) < unusual/float64(tested):
			each[i] = unsettled
		case isLone && chance < 0.5: // with nothing to speak for the point, chance must be the likelier cause
			each[i] = unsettled
		case isLone:
			each[i] = lone
		default:
			each[i] = byChance
		}
		sweep = max(sweep, each[i])
	}
	if leaks >= l.inSweep {
		sweep = leaking
	}
	return sweep, each
}

// settling returns a number of repeats that decides the points in doubt either way. It is at least three
// times the present one, so that a point whose further runs all leak is proven to in a sweep of any size.
// And it is so many that the sweep is clean if no further run leaks.
func settling(points []evidence, repeats int) int {
	longer := slices.Clone(points)
	for more := 3 * repeats; ; more += 1 + more/4 {
		for i, point := range points {
			if point.runs > 0 {
				longer[i].runs = more
			}
		}
		sweep, _ := weigh(longer)
		if sweep <= byChance || more*len(points) > MaxRuns {
			return more
		}
	}
}
