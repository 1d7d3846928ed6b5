package sweep

import (
	"cmp"
	"context"
	"math"
	"slices"
	"strings"

	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/results/chart"
)

// A plot is a chart and the name of its files.
type plot struct {
	name  string
	chart *chart.Chart
}

// plots returns those that have something to show.
func (s *Sweep) plots(ctx context.Context, verdict Verdict) []plot {
	var plots []plot
	if !s.hasTraffic() { // these are for sources that always have data
		plots = []plot{{"region", s.region(ctx)}, {"tradeoff", s.tradeoff(ctx)}}
	}
	for _, m := range slices.Concat(trafficMeasures, secretMeasures, []measure{leastRate, anonymity, sumRate, loss, delay, price, identified, patient}) {
		plots = append(plots, plot{strings.TrimSuffix(m.column, "_s"), s.study(m, verdict).Chart()})
	}
	plots = append(plots, plot{"timeline", s.timeline(verdict).Chart()})
	return slices.DeleteFunc(plots, func(p plot) bool { return p.chart == nil })
}

// series counts the combinations of all axes but the first.
func (d *Design) series() int { return d.points() / len(d.Axes[0].Values) }

// study has a measure over the first axis, with a series for each point of the others.
func (s *Sweep) study(m measure, verdict Verdict) *chart.Study {
	first := &s.Axes[0]
	places, _ := first.places()
	study := &chart.Study{Title: m.title, X: first.Key, Y: m.axis, Categories: places == nil}
	for i, value := range first.Values {
		tick := chart.Tick{X: float64(i), Label: value}
		if places != nil {
			tick.X = places[i]
		}
		study.Ticks = append(study.Ticks, tick)
	}
	for other := range min(s.series(), chart.MostSeries) {
		series := chart.Series{Name: strings.Join(s.labels(other)[1:], ", ")}
		for i, tick := range study.Ticks {
			point := i*s.series() + other
			sample := s.sample(point, m)
			sample.X = tick.X
			sample.Unclean = verdict.unclean(point, s.runs(point))
			series.Samples = append(series.Samples, sample)
		}
		slices.SortFunc(series.Samples, func(a, b chart.Sample) int { return cmp.Compare(a.X, b.X) })
		study.Series = append(study.Series, series)
	}
	return study
}

// timeline has a series for each point, unless there are too many.
func (s *Sweep) timeline(verdict Verdict) *chart.Study {
	study := &chart.Study{Title: "Anonymity against observation time", X: "observed part of each session", Y: "anonymity α", Joined: true}
	if s.points() > chart.MostSeries {
		return study
	}
	for point := range s.points() {
		runs := s.runs(point)
		series := chart.Series{Name: s.name(point), Samples: observedMeans(runs)}
		for i, sample := range series.Samples {
			series.Samples[i].Unclean = verdict.unclean(point, runs)
			study.Ticks = append(study.Ticks, chart.Tick{X: sample.X, Label: chart.Seconds(sample.X)})
		}
		study.Series = append(study.Series, series)
	}
	return study
}

// observedMeans averages the runs' timelines, step by step.
func observedMeans(runs []*row) (means []chart.Sample) {
	runs = slices.DeleteFunc(slices.Clone(runs), func(r *row) bool { return r.Timeline == nil })
	if len(runs) == 0 {
		return nil
	}
	for step, observed := range runs[0].Timeline {
		var figures []figure
		for _, r := range runs {
			if len(r.Timeline) == len(runs[0].Timeline) { // another version may take other steps
				figures = append(figures, r.observed(step))
			}
		}
		mean := average(figures)
		mean.X = observed.Seconds
		means = append(means, mean)
	}
	return means
}

// variesOnly reports whether every axis ends in one of the keys.
func (d *Design) variesOnly(keys ...string) bool {
	for _, axis := range d.Axes {
		last := axis.Key[strings.LastIndex(axis.Key, ".")+1:]
		if !slices.Contains(keys, last) {
			return false
		}
	}
	return true
}

// firstDone returns the first point that has figures, or -1.
func (s *Sweep) firstDone() int {
	run := slices.IndexFunc(s.rows, (*row).done)
	if run < 0 {
		return -1
	}
	return run / s.Repeat
}

// tradeoff draws the points on the network's own planned curves, if the sweep only moves along them.
func (s *Sweep) tradeoff(ctx context.Context) *chart.Chart {
	if !s.variesOnly("anonymity", "strategy", "covert") {
		return nil
	}
	var planned []plan.Point
	var trials []chart.Trial
	for point := range s.points() {
		alpha, rate, wait := s.sample(point, anonymity), s.sample(point, sumRate), s.sample(point, delay)
		if !math.IsNaN(alpha.Planned) {
			planned = append(planned, plan.Point{Anonymity: alpha.Planned, SumRate: rate.Planned, MeanDelay: wait.Planned / delay.scale})
		}
		if !math.IsNaN(alpha.Low) {
			measured := plan.Point{Anonymity: alpha.Measured, SumRate: rate.Measured, MeanDelay: wait.Measured / delay.scale}
			trials = append(trials, chart.Trial{Point: measured, Low: alpha.Low, High: alpha.High})
		}
	}
	if len(planned) == 0 {
		return nil
	}
	p, err := s.plan(ctx, s.firstDone(), plan.Compared)
	if err != nil {
		return nil // the other plots have the same figures
	}
	return chart.Tradeoff(chart.GoalOf(p.Network), p.Plan.Curves, planned, trials)
}

// region draws the runs on the rate region of a relay with two sources, if the sweep only varies its priorities.
func (s *Sweep) region(ctx context.Context) *chart.Chart {
	if !s.variesOnly("priority") || s.firstDone() < 0 {
		return nil
	}
	p, err := s.plan(ctx, s.firstDone(), plan.Compared)
	if err != nil {
		return nil
	}
	region, _ := p.Region() // none is as good as one that cannot be planned
	if region == nil {
		return nil
	}
	var rates []theory.Rates
	for _, r := range s.rows {
		if !r.done() || len(r.Flows) != 2 {
			continue
		}
		first, second := r.Flows[0], r.Flows[1]
		if first.Path[0] != region.Sources[0] {
			first, second = second, first
		}
		if first.Delivered.Measured != nil && second.Delivered.Measured != nil {
			rates = append(rates, theory.Rates{*first.Delivered.Measured, *second.Delivered.Measured})
		}
	}
	return chart.Region(region, rates...)
}
