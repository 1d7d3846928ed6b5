package sweep

import (
	"context"
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strings"

	"github.com/veilhop/veilhop/internal/results/chart"
	"github.com/veilhop/veilhop/internal/results/report"
	"github.com/veilhop/veilhop/internal/results/runfolder"
)

// Points returns a row for each point, with the means over its repeats and the count of each outcome.
func (s *Sweep) Points() *report.Table {
	verdict := s.Verdict()
	table := report.NewTable("point", "anonymity", "sum-rate", "loss %", "delay ms", "price", "verdict")
	measures := []measure{anonymity, sumRate, loss, delay, price}
	if s.hasTraffic() {
		table = report.NewTable("point", "anonymity", "overhead", "messages lost %", "their delay ms", "in time %", "verdict")
		measures = []measure{anonymity, overhead, messageLoss, messageDelay, inTime}
	}
	if slices.ContainsFunc(s.rows, func(r *row) bool { return r.done() && r.Traffic.Slowdown.Planned != nil }) {
		table.Head = slices.Insert(table.Head, len(table.Head)-1, "exchange, times as long")
		measures = append(measures, slowdown)
	}
	for point := range s.points() {
		cells := []string{s.name(point)}
		measures[0] = s.headline(point)
		for _, m := range measures {
			cells = append(cells, s.cell(s.sample(point, m)))
		}
		table.Add(append(cells, verdict.describe(point, s.rowsOf(point)))...)
	}
	return table
}

// cell puts the plan in brackets wherever runs were made, so that it never passes for a measurement.
func (s *Sweep) cell(sample chart.Sample) string {
	switch {
	case math.IsNaN(sample.Planned):
		return "-"
	case s.Mode == PlanOnly:
		return report.Rate(sample.Planned)
	}
	return fmt.Sprintf("%s (%s)", report.Rate(sample.Measured), report.Rate(sample.Planned))
}

// Troubles names the first few points that failed, and those that were refused, with the causes.
func (s *Sweep) Troubles() []string {
	var failures, refusals []string
	for point := range s.points() {
		rows := s.rowsOf(point)
		first := slices.IndexFunc(rows, func(r *row) bool { return r != nil && r.Error != "" })
		switch {
		case first < 0:
		case rows[first].Refused:
			refusals = append(refusals, s.refusal(point, rows[first].notes()))
		default:
			failures = append(failures, fmt.Sprintf("%s failed: %s", s.name(point), rows[first].notes()))
		}
	}
	return slices.Concat(firstFew(failures), firstFew(refusals))
}

// Write writes the tables, the plots and the page of what has been run.
func (s *Sweep) Write(ctx context.Context) error {
	tally, verdict := s.Tally(), s.Verdict()
	page := report.Study{
		Title: "Sweep", Status: s.status(tally), Complete: tally.Failed+tally.Missing == 0 && tally.Done > 0,
		Result: verdict.Result, Reason: verdict.Reason,
		Origin: s.origin, Points: s.Points(), Notes: slices.Concat(s.Warnings(), s.Troubles()),
	}
	if s.series() > chart.MostSeries {
		page.Notes = append(page.Notes, fmt.Sprintf("the plots show the first %d of %d series; %s has all", chart.MostSeries, s.series(), ResultsFile))
	}
	errs := []error{s.writeTables()}
	for _, p := range s.plots(ctx, verdict) {
		page.Charts = append(page.Charts, p.chart)
		errs = append(errs, p.chart.Save(filepath.Join(s.Dir, p.name)))
	}
	html, err := page.Page()
	if err == nil {
		err = runfolder.Replace(filepath.Join(s.Dir, runfolder.ReportFile), html)
	}
	return errors.Join(append(errs, err)...)
}

func (s *Sweep) status(t Tally) string {
	parts := []string{fmt.Sprintf("%d of %d runs are done (%s)", t.Done, t.Runs, s.Mode)}
	if t.Refused > 0 {
		parts = append(parts, fmt.Sprintf("%d refused", t.Refused))
	}
	if t.Failed > 0 {
		parts = append(parts, fmt.Sprintf("%d failed", t.Failed))
	}
	return strings.Join(parts, ", ")
}
