package sweep

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/results/chart"
	"github.com/veilhop/veilhop/internal/results/report"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// places returns the values as numbers, which may be times in seconds, or nil if some are neither.
func (a *Axis) places() (places []float64, times bool) {
	for _, value := range a.Values {
		x, err := strconv.ParseFloat(value, 64)
		if d, notTime := time.ParseDuration(value); err != nil && notTime == nil {
			x, times = d.Seconds(), true
		} else if err != nil || finite(x) == nil {
			return nil, false
		}
		places = append(places, x)
	}
	return places, times
}

// runs returns the rows of a point that have not failed.
func (s *Sweep) runs(point int) []*row {
	return slices.DeleteFunc(slices.Clone(s.rows[point*s.Repeat:][:s.Repeat]), func(r *row) bool { return r == nil || r.Error != "" })
}

// average returns the mean over runs. Own gives the interval that one run has by itself, or nil.
func average(runs []*row, of func(*row) *figure, own func(*row) *summary.Estimate) chart.Sample {
	nan := math.NaN()
	sample := chart.Sample{Planned: nan, Measured: nan, Low: nan, High: nan, Unclean: slices.ContainsFunc(runs, (*row).unclean)}
	var values []float64
	clipped := own != nil
	for _, r := range runs {
		if sample.Planned = *cmp.Or(of(r).Planned, &nan); of(r).Measured != nil {
			values, clipped = append(values, *cmp.Or(of(r).Unclipped, of(r).Measured)), clipped || of(r).Unclipped != nil
		}
	}
	if n := float64(len(values)); n > 1 {
		mean, deviation := stat.MeanStdDev(values, nil)
		half := distuv.StudentsT{Sigma: 1, Nu: n - 1}.Quantile(0.975) * deviation / math.Sqrt(n)
		sample.Measured, sample.Low, sample.High = mean, mean-half, mean+half
	} else if n == 1 {
		if sample.Measured = values[0]; own != nil && own(runs[0]) != nil {
			sample.Low, sample.High = own(runs[0]).Low, own(runs[0]).High
		}
	}
	if clipped {
		clip := func(alpha float64) float64 { return max(0, min(alpha, 1)) }
		sample.Measured, sample.Low, sample.High = clip(sample.Measured), clip(sample.Low), clip(sample.High)
	}
	return sample
}

func (s *Sweep) sample(point int, m measure) chart.Sample {
	var own func(*row) *summary.Estimate
	if m.column == "alpha" {
		own = func(r *row) *summary.Estimate { return r.Interval }
	}
	p := average(s.runs(point), m.of, own)
	p.Planned, p.Measured, p.Low, p.High = m.scale*p.Planned, m.scale*p.Measured, m.scale*p.Low, m.scale*p.High
	return p
}

// study draws a measure over the first axis, with a series for each point of the others.
func (s *Sweep) study(m measure) *chart.Chart {
	first := &s.Axes[0]
	places, times := first.places()
	study, count := chart.Study{Title: m.title, X: first.Key, Y: m.axis, Times: times}, s.points()/len(first.Values)
	if places == nil {
		for i := range first.Values {
			places, study.Names = append(places, float64(i)), first.Values
		}
	}
	for other := range min(count, chart.MostSeries) {
		series := chart.Series{Name: s.name(other, 1)}
		for i, x := range places {
			series.Samples = append(series.Samples, s.sample(i*count+other, m))
			series.Samples[i].X = x
		}
		slices.SortFunc(series.Samples, func(a, b chart.Sample) int { return cmp.Compare(a.X, b.X) })
		study.Series = append(study.Series, series)
	}
	return study.Chart()
}

func (s *Sweep) timeline() *chart.Chart {
	study := chart.Study{Title: "Anonymity against observation time", X: "observed part of each session", Y: "anonymity α", Times: true, Joined: true}
	for point := 0; point < s.points() && s.points() <= chart.MostSeries; point++ {
		series, runs := chart.Series{Name: s.name(point, 0)}, s.runs(point)
		runs = slices.DeleteFunc(runs, func(r *row) bool { return r.Timeline == nil })
		for i := 0; len(runs) > 0 && i < len(runs[0].Timeline); i++ {
			sample := average(runs, func(r *row) *figure { return r.observed(i) }, func(r *row) *summary.Estimate { return &r.Timeline[i].Estimate })
			sample.X = runs[0].Timeline[i].Seconds
			series.Samples = append(series.Samples, sample)
		}
		study.Series = append(study.Series, series)
	}
	return study.Chart()
}

// onCurves draws the points on the network's own planned curves, if the sweep only moves
// along them. It returns nil otherwise.
func (s *Sweep) onCurves(ctx context.Context) (name string, drawing *chart.Chart) {
	only := func(keys ...string) bool {
		return !slices.ContainsFunc(s.Axes, func(a Axis) bool { return !slices.Contains(keys, a.Key[strings.LastIndex(a.Key, ".")+1:]) })
	}
	if !only("anonymity", "strategy", "covert") && !only("priority") {
		return "", nil
	}
	file, err := s.network(s.Base, 0)
	if err != nil {
		return "", nil
	}
	p, err := experiment.Plan(ctx, file, plan.Compared, quiet)
	if err != nil {
		return "", nil // its row says why
	}
	var planned []plan.Point
	var trials []chart.Trial
	var rates []theory.Rates
	region, _ := p.Region() // none is as good as one that cannot be planned
	for point := range s.points() {
		alpha, rate, delay := s.sample(point, measures[0]), s.sample(point, measures[1]), s.sample(point, measures[3])
		if !math.IsNaN(alpha.Planned) {
			planned = append(planned, plan.Point{Anonymity: alpha.Planned, SumRate: rate.Planned, MeanDelay: delay.Planned / 1000})
		}
		if !math.IsNaN(alpha.Low) {
			trials = append(trials, chart.Trial{Point: plan.Point{Anonymity: alpha.Measured, SumRate: rate.Measured, MeanDelay: delay.Measured / 1000}, Low: alpha.Low, High: alpha.High})
		}
		for _, r := range s.runs(point) {
			if region != nil && len(r.Flows) == 2 && r.Flows[0].Delivered.Measured != nil && r.Flows[1].Delivered.Measured != nil {
				first := slices.IndexFunc(r.Flows, func(f flowRow) bool { return f.Path[0] == region.Sources[0] })
				rates = append(rates, theory.Rates{*r.Flows[first].Delivered.Measured, *r.Flows[1-first].Delivered.Measured})
			}
		}
	}
	if only("priority") && region != nil {
		return "region", chart.Region(region, rates...)
	} else if len(planned) == 0 || only("priority") {
		return "", nil
	}
	return "tradeoff", chart.Tradeoff(chart.GoalOf(p.Network), p.Plan.Curves, planned, trials)
}

// Points returns a row for each point, with the means over its repeats.
func (s *Sweep) Points() *report.Table {
	t := report.NewTable("point", "anonymity", "sum-rate", "loss %", "delay ms", "price", "verdict")
	for point := range s.points() {
		cells := []string{s.name(point, 0)}
		for _, m := range measures[:5] {
			switch p := s.sample(point, m); {
			case math.IsNaN(p.Planned):
				cells = append(cells, "-")
			case math.IsNaN(p.Measured):
				cells = append(cells, report.Rate(p.Planned))
			default:
				cells = append(cells, fmt.Sprintf("%s (%s)", report.Rate(p.Measured), report.Rate(p.Planned)))
			}
		}
		var verdicts []string
		for _, r := range s.rows[point*s.Repeat:][:s.Repeat] {
			if r == nil {
				verdicts = append(verdicts, "not run")
			} else {
				verdicts = append(verdicts, r.verdict())
			}
		}
		t.Add(append(cells, strings.Join(slices.Compact(slices.Sorted(slices.Values(verdicts))), ", "))...)
	}
	return t
}

// Failures names the first points that failed, with the cause.
func (s *Sweep) Failures() (lines []string) {
	const most = 10
	for _, r := range s.rows {
		if r != nil && r.Error != "" && len(lines) < most {
			lines = slices.Compact(append(lines, fmt.Sprintf("%s failed: %s", s.name(r.Point, 0), r.notes())))
		}
	}
	return lines
}

// Write writes the tables, the plots and the page of what has been run.
func (s *Sweep) Write(ctx context.Context) error {
	t, err := s.Tally(), s.writeTables()
	page := report.Study{
		Title: "Sweep", Origin: s.origin, Points: s.Points(), Notes: slices.Concat(s.Warnings(), s.Failures()), Clean: t.Done == t.Runs && t.Unclean == 0,
		Status: fmt.Sprintf("%d of %d runs are done (%s), %d failed, and %d have no clean verdict", t.Done, t.Runs, s.Mode, t.Failed, t.Unclean),
	}
	draw := func(name string, drawing *chart.Chart) {
		if drawing != nil {
			page.Charts, err = append(page.Charts, drawing), errors.Join(err, drawing.Save(filepath.Join(s.Dir, name)))
		}
	}
	draw(s.onCurves(ctx))
	for _, m := range measures {
		draw(strings.TrimSuffix(m.column, "_s"), s.study(m))
	}
	draw("timeline", s.timeline())
	if series := s.points() / len(s.Axes[0].Values); series > chart.MostSeries {
		page.Notes = append(page.Notes, fmt.Sprintf("the plots show the first %d of %d series; results.csv has all", chart.MostSeries, series))
	}
	html, failure := page.Page()
	return errors.Join(err, failure, runfolder.Replace(filepath.Join(s.Dir, runfolder.ReportFile), html))
}
