package sweep

import (
	"slices"
	"strings"

	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// A figure is nil where it does not apply.
type figure struct {
	Planned  *float64 `json:"planned,omitempty"`
	Measured *float64 `json:"measured,omitempty"`
	// Unclipped is an α before it is cut to between 0 and 1. A mean of clipped ones would be biased.
	Unclipped *float64 `json:"unclipped,omitempty"`
}

// A row is one run: a line of the journal.
type row struct {
	Point  int    `json:"point"`
	Repeat int    `json:"repeat"`
	Seed   uint64 `json:"seed"`
	Error  string `json:"error,omitempty"`
	// Version made the row. It is absent before 0.3.
	Version string `json:"version,omitempty"`
	// Kept is the size of the run's folder, if that stayed.
	Kept int64 `json:"kept,omitempty"`

	Alpha      figure `json:"alpha"`
	SumRate    figure `json:"sum_rate"`
	Loss       figure `json:"loss"`
	Delay      figure `json:"mean_delay_s"`
	Price      figure `json:"price"`
	Identified figure `json:"identified"`
	Patient    figure `json:"patient_alpha"`

	// Linked is the share of marked flows.
	Linked  *float64       `json:"marks_linked,omitempty"`
	Verdict summary.Result `json:"verdict,omitempty"`
	// DrawnRate is the planned sum-rate of the sessions that were drawn.
	DrawnRate *float64           `json:"drawn_sum_rate,omitempty"`
	Interval  *summary.Estimate  `json:"interval,omitempty"`
	Timeline  []summary.Observed `json:"timeline,omitempty"`
	Flows     []flowRow          `json:"flows,omitempty"`
	// Unaffected says where a key of the row's label does not apply.
	Unaffected []string `json:"unaffected,omitempty"`
	Warnings   []string `json:"warnings,omitempty"`
}

type flowRow struct {
	Path      []string `json:"path"`
	Delivered figure   `json:"delivered_per_s"`
	Delay     figure   `json:"mean_delay_s,omitzero"`
}

// A measure is a pair of columns, and a plot.
type measure struct {
	column, title, axis string
	of                  func(*row) *figure
	// scale leads from the column's unit to the plot's.
	scale float64
}

var measures = []measure{
	{"alpha", "Anonymity", "anonymity α", func(r *row) *figure { return &r.Alpha }, 1},
	{"sum_rate", "Sum-rate", "sum-rate (cells/s)", func(r *row) *figure { return &r.SumRate }, 1},
	{"loss", "Loss", "cells lost (%)", func(r *row) *figure { return &r.Loss }, 100},
	{"mean_delay_s", "Delay", "mean delay (ms)", func(r *row) *figure { return &r.Delay }, 1000},
	{"price", "Price", "cells on the air per delivered cell", func(r *row) *figure { return &r.Price }, 1},
	{"identified", "Sessions identified", "sessions identified (%)", func(r *row) *figure { return &r.Identified }, 100},
	{"patient_alpha", "Anonymity against a patient attacker", "patient α", func(r *row) *figure { return &r.Patient }, 1},
}

// finite returns nil for a figure that was left out.
func finite[T ~float64](x T) *float64 {
	if !summary.Figure(x).Known() {
		return nil
	}
	return new(float64(x))
}

// mostFlows is the most paths that a network may have for its flows to be listed.
const mostFlows = 32

func (r *row) unclean() bool { return r.Verdict != "" && r.Verdict != summary.NoLeak }

func (r *row) verdict() string {
	if r.Error != "" {
		return "failed"
	}
	return string(r.Verdict)
}

func (r *row) plan(p *experiment.Planned) {
	point, d := p.Plan.Point, p.Details
	r.Unaffected = p.Unaffected
	r.SumRate.Planned, r.Delay.Planned, r.Warnings = new(point.SumRate), new(point.MeanDelay), slices.Concat(p.Warnings, d.Warnings)
	r.Loss.Planned, r.Price.Planned = finite(d.Loss()), finite(d.Price())
	if p.HasSecret() {
		r.Alpha.Planned, r.Identified.Planned = new(point.Anonymity), new(d.Exposure.Identified)
	}
	if d.Patience != nil {
		r.Patient.Planned = new(d.Patience.Anonymity)
	}
	for i := 0; i < len(d.Flows) && len(d.Flows) <= mostFlows; i++ {
		r.Flows = append(r.Flows, flowRow{p.Names(d.Flows[i].Path), figure{Planned: new(d.Flows[i].Delivered)}, figure{Planned: finite(d.Flows[i].Delay)}})
	}
}

func (r *row) measure(s *summary.Summary) {
	for _, flow := range s.Flows {
		if i := slices.IndexFunc(r.Flows, func(f flowRow) bool { return slices.Equal(f.Path, flow.Path) }); i >= 0 {
			r.Flows[i].Delivered.Measured, r.Flows[i].Delay.Measured = finite(flow.Rate.Measured), finite(flow.MeanDelay.Measured)
		}
	}
	r.SumRate.Measured, r.Delay.Measured, r.Loss.Measured = finite(s.SumRate.Measured), finite(s.MeanDelay.Measured), finite(s.Loss.Measured)
	r.Price.Measured, r.DrawnRate, r.Verdict = finite(s.Price.Measured), finite(s.SumRate.Planned), s.Verdict.Result
	if r.Warnings = slices.Concat(s.Verdict.Leaks, s.Verdict.Missing, s.LeftOut, s.Warnings); r.unclean() {
		r.Warnings = slices.Insert(r.Warnings, 0, s.Verdict.Reason)
	}
	if s.Marks != nil {
		r.Linked = finite(s.Marks.Linked)
	}
	if a := s.Anonymity; a != nil {
		r.Alpha.Measured, r.Identified.Measured, r.Interval, r.Timeline = new(a.Measured), new(a.Exposure.Identified), new(a.Estimate), a.Timeline
		if r.Alpha.Unclipped = new(a.Unclipped); a.Patient != nil {
			r.Patient.Measured, r.Patient.Unclipped = new(a.Patient.Measured), new(a.Patient.Unclipped)
		}
	}
}

// observed returns α at a point of the timeline.
func (r *row) observed(i int) *figure {
	if r.Version == "" {
		return &figure{Measured: &r.Timeline[i].Measured}
	}
	return &figure{Measured: &r.Timeline[i].Measured, Unclipped: &r.Timeline[i].Unclipped}
}

// notes returns the error, or the first few warnings.
func (r *row) notes() string {
	const most = 3
	if r.Error != "" {
		return strings.ReplaceAll(r.Error, "\n", "; ")
	}
	return strings.Join(slices.Concat(r.Unaffected, r.Warnings[:min(len(r.Warnings), most)]), " | ")
}
