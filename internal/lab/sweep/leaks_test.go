package sweep

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

var (
	// plainest is the most that redrawing can say, and barely the least that is a LEAK.
	plainest = alarm{redraw: 0.0001, noContrast: 1}
	barely   = alarm{redraw: 0.001, noContrast: 1}
)

// grid returns points with so many runs each, of which the first have the given numbers of LEAKs.
func grid(points, runs int, each alarm, leaks ...int) []evidence {
	all := slices.Repeat([]evidence{{runs: runs}}, points)
	for i, count := range leaks {
		all[i].alarms = slices.Repeat([]alarm{each}, count)
	}
	return all
}

func TestBinomialTail(t *testing.T) {
	for _, c := range []struct {
		leaks, runs int
		want        float64
	}{{0, 5, 1}, {6, 5, 0}, {1, 1, 0.002}, {2, 2, 0.002 * 0.002}, {1, 500, 1 - math.Pow(0.998, 500)}, {2, 3, 3*0.002*0.002*0.998 + 0.002*0.002*0.002}} {
		got := atLeast(c.leaks, c.runs)
		if math.Abs(got-c.want) > 1e-9*c.want {
			t.Errorf("%d or more of %d: got %g, want %g", c.leaks, c.runs, got, c.want)
		}
	}
}

func TestStandings(t *testing.T) {
	for name, c := range map[string]struct {
		points       []evidence
		sweep, first standing
	}{
		"no runs":                           {grid(3, 0, barely), noAlarm, noAlarm},
		"no LEAK":                           {grid(3, 500, barely), noAlarm, noAlarm},
		"a sweep of one run is that run":    {grid(1, 1, alarm{1, 1}, 1), leaking, leaking},
		"honest, with 500 repeats":          {grid(3, 500, plainest, 1, 2, 1), byChance, byChance},
		"a weak leak at one of 20 points":   {grid(20, 500, barely, 9, 1, 1), leaking, leaking},
		"nearly so":                         {grid(20, 500, barely, 6, 1, 1), unsettled, unsettled},
		"a weak leak everywhere":            {grid(50, 2, barely, 1, 1, 1, 1), leaking, unsettled},
		"one of two points, no repeats":     {grid(2, 1, plainest, 1), leaking, leaking},
		"one of 15 points, no repeats":      {grid(15, 1, plainest, 1), leaking, leaking},
		"too many points for 9999 redraws":  {grid(30, 1, plainest, 1), unsettled, unsettled},
		"a faint LEAK among five points":    {grid(5, 1, barely, 1), unsettled, unsettled},
		"a plain dependence among many":     {grid(10_000, 1, alarm{redraw: 1, noContrast: 1e-12}, 1), leaking, leaking},
		"a lone LEAK, as chance gives":      {grid(1000, 1, plainest, 1), lone, lone},
		"it recurs with three repeats":      {grid(MaxRuns/3, 3, barely, 3), leaking, leaking},
		"it does not recur":                 {grid(30, 3, plainest, 1), byChance, byChance},
		"an old row, which has no p-values": {grid(2, 1, alarm{1, 1}, 1), unsettled, unsettled},
	} {
		sweep, each := weigh(c.points)
		if sweep != c.sweep || each[0] != c.first {
			t.Errorf("%s: the sweep stands at %d and its first point at %d; want %d and %d", name, sweep, each[0], c.sweep, c.first)
		}
	}
}

// Each test of an honest run has a uniform p-value at worst, and calls it a leak up to 0.001. That
// uses up the run's whole level.
func TestHonestSweepsKeepTheLevelOfOneRun(t *testing.T) {
	const sweeps = 50_000
	rng := rand.New(rand.NewPCG(1, 2))
	for _, size := range [][2]int{{1, 1}, {2, 1}, {15, 1}, {22, 1}, {200, 1}, {10, 3}, {3, 500}} {
		points, repeats := size[0], size[1]
		untilAlarm := func() int { return int(math.Log(1-rng.Float64()) / math.Log(1-level)) }
		called := 0
		for range sweeps {
			honest := grid(points, repeats, barely)
			for run := untilAlarm(); run < points*repeats; run += 1 + untilAlarm() {
				found := alarm{redraw: float64(1+rng.IntN(10)) * leastRedrawP, noContrast: 1}
				if rng.IntN(2) == 0 {
					found = alarm{redraw: 1, noContrast: rng.Float64() * level / 2}
				}
				point := &honest[run/repeats]
				point.alarms = append(point.alarms, found)
			}
			sweep, _ := weigh(honest)
			if sweep == leaking {
				called++
			}
		}
		t.Logf("%d points with %d repeats: %d of %d", points, repeats, called, sweeps)
		if atLeast(called, sweeps) < 0.001 {
			t.Errorf("%d points with %d repeats: %d of %d honest sweeps are called leaks", points, repeats, called, sweeps)
		}
	}
}

func TestTheAdvisedRepeatsSettleADoubtEitherWay(t *testing.T) {
	for _, c := range []struct{ points, repeats, leaks, want int }{{2, 1, 1, 14}, {30, 1, 1, 3}, {1000, 1, 1, 3}, {20, 500, 6, 1500}} {
		more := settling(grid(c.points, c.repeats, barely, c.leaks), c.repeats)
		never, _ := weigh(grid(c.points, more, barely, c.leaks))
		always, _ := weigh(grid(c.points, more, barely, c.leaks+more-c.repeats))
		if more != c.want || never != byChance || always != leaking {
			t.Errorf("%+v: %d repeats lead to %d if the LEAK never recurs, and to %d if it always does", c, more, never, always)
		}
	}
}
