package sweep

import (
	"cmp"
	"slices"
	"strings"

	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/program"
	"github.com/veilhop/veilhop/internal/results/report"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// A figure is nil where it does not apply.
type figure struct {
	Planned  *float64 `json:"planned,omitempty"`
	Measured *float64 `json:"measured,omitempty"`
	// Unclipped is an α before it is cut to between 0 and 1. A mean of clipped ones would be biased.
	Unclipped *float64 `json:"unclipped,omitempty"`
	// interval is the one that a single run has for an α.
	interval *summary.Estimate
}

// A row is one run: a line of the journal.
type row struct {
	Point  int    `json:"point"`
	Repeat int    `json:"repeat"`
	Seed   uint64 `json:"seed"`
	// Error says why the run has no results. If it was Refused, another try would end the same.
	Error   string `json:"error,omitempty"`
	Refused bool   `json:"refused,omitempty"`
	// Network is the digest of the network file that was swept. It is absent up to 0.3.
	Network string `json:"network_sha256,omitempty"`
	// Version made the row. It is absent before 0.3.
	Version string `json:"version,omitempty"`
	// Kept is the size of the run's folder, if that stayed.
	Kept int64 `json:"kept,omitempty"`

	Alpha      figure     `json:"alpha"`
	SumRate    figure     `json:"sum_rate"`
	Loss       figure     `json:"loss"`
	Delay      figure     `json:"mean_delay_s"`
	Price      figure     `json:"price"`
	Identified figure     `json:"identified"`
	Patient    figure     `json:"patient_alpha"`
	Traffic    trafficRow `json:"traffic,omitzero"`
	Secrets    secretsRow `json:"secrets,omitzero"`

	// Linked is the share of marked flows.
	Linked  *float64       `json:"marks_linked,omitempty"`
	Verdict summary.Result `json:"verdict,omitempty"`
	// P and NoContrastP are the p-values of the verdict's two tests. They are absent up to 0.3.
	P           *float64 `json:"p_value,omitempty"`
	NoContrastP *float64 `json:"no_contrast_p_value,omitempty"`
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

// finite returns nil for a figure that was left out.
func finite[T ~float64](x T) *float64 {
	if !summary.Figure(x).Known() {
		return nil
	}
	return new(float64(x))
}

// mostFlows is the most paths that a network may have for its flows to be listed.
const mostFlows = 32

// The outcomes that are no verdict.
const (
	notRun  = "not run"
	refused = "refused"
	failed  = "failed"
)

// done reports whether the run was made. A nil row is one that was not.
func (r *row) done() bool { return r != nil && r.Error == "" }

// due reports whether the run is still to be made. What another version refused, this one may accept.
func (r *row) due() bool {
	if r != nil && r.Refused {
		return r.Version != program.Version
	}
	return !r.done()
}

// outcome is empty for a point that was only planned.
func (r *row) outcome() string {
	switch {
	case r == nil:
		return notRun
	case r.Refused:
		return refused
	case r.Error != "":
		return failed
	}
	return string(r.Verdict)
}

func (r *row) refuse(cause error) {
	r.Error = cause.Error()
	r.Refused = true
}

func (r *row) alarm() alarm {
	unknown := 1.0
	return alarm{redraw: *cmp.Or(r.P, &unknown), noContrast: *cmp.Or(r.NoContrastP, &unknown)}
}

// plan fills in the planned figures.
func (r *row) plan(p *experiment.Planned) {
	point, d := p.Plan.Point, p.Details
	r.Unaffected = p.Unaffected
	r.Warnings = slices.Concat(p.Warnings, d.Warnings)
	r.SumRate.Planned = new(point.SumRate)
	r.Delay.Planned = new(point.MeanDelay)
	r.Loss.Planned = finite(d.Loss())
	r.Price.Planned = finite(d.Price())
	if p.HasSecret() {
		r.Alpha.Planned = new(point.Anonymity)
	}
	if p.HasSecret() && p.Unknown == nil {
		r.Identified.Planned = new(d.Exposure.Identified)
	}
	if p.Plan.Assessment != nil {
		r.Secrets.plan(p.Network, p.Plan.Assessment)
	}
	if d.Patience != nil {
		r.Patient.Planned = new(d.Patience.Anonymity)
	}
	if d.Traffic != nil {
		r.planTraffic(p)
		return
	}
	if len(d.Flows) > mostFlows {
		return
	}
	for _, flow := range d.Flows {
		r.Flows = append(r.Flows, flowRow{Path: p.Names(flow.Path), Delivered: figure{Planned: new(flow.Delivered)}, Delay: figure{Planned: finite(flow.Delay)}})
	}
}

// planTraffic also puts the figures of the cells that carry it in place of those for sources that always have data, since those are what a run measures.
func (r *row) planTraffic(p *experiment.Planned) {
	forecast := p.Details.Traffic
	r.Traffic.plan(report.TrafficOf(forecast, p.Network))
	if p.Settled != nil {
		r.Traffic.Rate.Planned = new(p.Settled.Rate)
	}
	r.SumRate.Planned = finite(forecast.Cells.Delivered)
	r.Delay.Planned = finite(forecast.CellDelay)
	r.Loss.Planned = finite(forecast.Cells.Loss())
	r.Price.Planned = finite(forecast.Cells.Price())
}

// measure fills in the measured figures and the verdict.
func (r *row) measure(s *summary.Summary) {
	for _, flow := range s.Flows {
		i := slices.IndexFunc(r.Flows, func(f flowRow) bool { return slices.Equal(f.Path, flow.Path) })
		if i >= 0 {
			r.Flows[i].Delivered.Measured = finite(flow.Rate.Measured)
			r.Flows[i].Delay.Measured = finite(flow.MeanDelay.Measured)
		}
	}
	r.SumRate.Measured = finite(s.SumRate.Measured)
	r.DrawnRate = finite(s.SumRate.Planned)
	r.Delay.Measured = finite(s.MeanDelay.Measured)
	r.Loss.Measured = finite(s.Loss.Measured)
	r.Price.Measured = finite(s.Price.Measured)
	r.Secrets.measure(s)
	if s.Traffic != nil {
		r.Traffic.measure(s.Traffic)
	}
	if s.Marks != nil {
		r.Linked = finite(s.Marks.Linked)
	}
	if s.Anonymity != nil {
		r.measureAnonymity(s.Anonymity)
	}
	r.Verdict = s.Verdict.Result
	r.P = finite(s.Verdict.P)
	if s.Verdict.NoContrast != nil {
		r.NoContrastP = finite(s.Verdict.NoContrast.P)
	}
	r.Warnings = slices.Concat(s.Verdict.Leaks, s.Verdict.Missing, s.LeftOut, s.Warnings)
	if r.Verdict != summary.NoLeak {
		r.Warnings = slices.Insert(r.Warnings, 0, s.Verdict.Reason)
	}
}

func (r *row) measureAnonymity(a *summary.Anonymity) {
	r.Alpha.Measured = new(a.Measured)
	r.Alpha.Unclipped = new(a.Unclipped)
	r.Interval = new(a.Estimate)
	r.Timeline = a.Timeline
	if r.Identified.Planned != nil {
		r.Identified.Measured = new(a.Exposure.Identified)
	}
	if a.Patient != nil {
		r.Patient.Measured = new(a.Patient.Measured)
		r.Patient.Unclipped = new(a.Patient.Unclipped)
	}
}

// alpha returns α with the run's own interval.
func (r *row) alpha() figure {
	alpha := r.Alpha
	alpha.interval = r.Interval
	return alpha
}

// bounds returns the ends of that interval, if there is one.
func (r *row) bounds() (low, high *float64) {
	if r.Interval == nil {
		return nil, nil
	}
	return &r.Interval.Low, &r.Interval.High
}

// observed returns α at a step of the timeline.
func (r *row) observed(step int) figure {
	estimate := &r.Timeline[step].Estimate
	alpha := figure{Measured: &estimate.Measured, interval: estimate}
	if r.Version != "" { // earlier rows have no unclipped value
		alpha.Unclipped = &estimate.Unclipped
	}
	return alpha
}

// notes returns the error, or the first few warnings.
func (r *row) notes() string {
	const most = 3
	if r.Error != "" {
		return strings.ReplaceAll(r.Error, "\n", "; ")
	}
	return strings.Join(slices.Concat(r.Unaffected, r.Warnings[:min(len(r.Warnings), most)]), " | ")
}
