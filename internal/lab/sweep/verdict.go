package sweep

import (
	"fmt"
	"slices"
	"strings"

	"github.com/veilhop/veilhop/internal/results/summary"
)

// A Verdict is what a sweep's runs say together. Its Result is empty if no run has one.
type Verdict struct {
	Result summary.Result `json:"result"`
	Reason string         `json:"reason"`
	// points holds each point's standing.
	points []standing
}

// Verdict judges the runs so far.
func (s *Sweep) Verdict() Verdict {
	points, counts := s.evidence()
	runs, leaks, _ := totals(points)
	overall, each := weigh(points)
	v := Verdict{points: each}
	if runs == 0 {
		return v
	}
	found := fmt.Sprintf("LEAK in %d of %d runs", leaks, runs)
	chance := atLeast(leaks, runs)
	const inconclusive, tooLittle = summary.Inconclusive, summary.TooLittleData
	switch {
	case slices.Contains(each, leaking):
		v.Result = summary.Leak
		v.Reason = fmt.Sprintf("%s, and chance does not explain it at %s", found, s.named(each, leaking))
	case overall == leaking:
		v.Result = summary.Leak
		v.Reason = fmt.Sprintf("%s, more than chance explains (p = %.2g); more repeats would show at which points", found, chance)
	case overall == unsettled:
		v.Result = inconclusive
		v.Reason = fmt.Sprintf("%s, and this sweep cannot tell a leak at %s from chance, which calls up to 1 honest run in %.0f a leak; %s would settle it",
			found, s.named(each, unsettled), 1/level, s.moreRepeats(points))
	case counts[inconclusive]+counts[tooLittle] > 0:
		v.Result = inconclusive
		if counts[inconclusive] == 0 {
			v.Result = tooLittle
		}
		v.Reason = fmt.Sprintf("%d of %d runs could neither find a leak nor rule one out; the notes in %s say what each lacks", counts[inconclusive]+counts[tooLittle], runs, ResultsFile)
	case leaks == 0:
		v.Result = summary.NoLeak
		v.Reason = found
	default:
		v.Result = summary.NoLeak
		v.Reason = fmt.Sprintf("%s, as chance gives: it calls up to 1 honest run in %.0f a leak", found, 1/level)
	}
	if overall == lone {
		v.Reason += fmt.Sprintf("; this sweep cannot tell a leak at %s from chance, and %s would settle it", s.named(each, lone), s.moreRepeats(points))
	}
	return v
}

// evidence returns that of each point, and the count of each verdict over all.
func (s *Sweep) evidence() (points []evidence, counts map[summary.Result]int) {
	points = make([]evidence, s.points())
	counts = map[summary.Result]int{}
	for _, r := range s.rows {
		if !r.done() || r.Verdict == "" {
			continue
		}
		counts[r.Verdict]++
		point := &points[r.Point]
		point.runs++
		if r.Verdict == summary.Leak {
			point.alarms = append(point.alarms, r.alarm())
		}
	}
	return points, counts
}

func (d *Design) moreRepeats(points []evidence) string {
	repeats := settling(points, d.Repeat)
	if repeats*d.points() > MaxRuns {
		return "more repeats, in a sweep of fewer points,"
	}
	return fmt.Sprintf("more repeats (--repeat %d)", repeats)
}

// named names the first few points that have a standing.
func (d *Design) named(each []standing, wanted standing) string {
	const mostNamed = 3
	var names []string
	for point, st := range each {
		if st == wanted {
			names = append(names, "["+d.name(point)+"]")
		}
	}
	if len(names) > mostNamed {
		return fmt.Sprintf("%s and %d more points", strings.Join(names[:mostNamed], ", "), len(names)-mostNamed)
	}
	return strings.Join(names, ", ")
}

// unclean reports whether anything but chance keeps a point from a clean verdict.
func (v Verdict) unclean(point int, runs []*row) bool {
	undecided := func(r *row) bool { return r.Verdict == summary.Inconclusive || r.Verdict == summary.TooLittleData }
	return v.points[point] > byChance || slices.ContainsFunc(runs, undecided)
}

// describe counts a point's outcomes, as in "499 no leak found, 1 LEAK (chance)".
func (v Verdict) describe(point int, rows []*row) string {
	var outcomes []string
	counts := map[string]int{}
	for _, r := range rows {
		outcome := r.outcome()
		if counts[outcome] == 0 && outcome != "" {
			outcomes = append(outcomes, outcome)
		}
		counts[outcome]++
	}
	if counts[refused] == len(rows) {
		return refused
	}
	slices.SortStableFunc(outcomes, func(a, b string) int { return counts[b] - counts[a] })
	remarks := map[standing]string{byChance: " (chance)", lone: " (unsettled)", unsettled: " (unsettled)"}
	var parts []string
	for _, outcome := range outcomes {
		part := outcome
		if len(rows) > 1 {
			part = fmt.Sprint(counts[outcome], " ", outcome)
		}
		if outcome == string(summary.Leak) {
			part += remarks[v.points[point]]
		}
		parts = append(parts, part)
	}
	return strings.Join(parts, ", ")
}
