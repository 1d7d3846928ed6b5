package report

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/planner/predict"
	"github.com/veilhop/veilhop/internal/planner/service"
	"github.com/veilhop/veilhop/internal/results/chart"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// Traffic is what a plan expects for the applications. Its fields are those of summary.Traffic.
type Traffic struct {
	Rate summary.Figure `json:"messages_per_s"`
	Messages
	P99Delay summary.Figure `json:"p99_delay_s"`
	Within   summary.Figure `json:"within_s"`
	Overhead summary.Figure `json:"overhead"`
	// AirBytes is what all nodes send in a second.
	AirBytes  float64    `json:"air_bytes_per_s"`
	Exchanges *Exchanges `json:"exchanges,omitempty"`
	// Worst is the path with the least share in time, if there is a service and more than one path.
	Worst *WorstPath `json:"worst_path,omitempty"`
}

// Messages are the figures that a single path has too.
type Messages struct {
	Loss      summary.Figure `json:"loss"`
	MeanDelay summary.Figure `json:"mean_delay_s"`
	InTime    summary.Figure `json:"in_time"`
}

// Exchanges are recordings that are replayed in turns.
type Exchanges struct {
	Time     summary.Figure `json:"mean_time_s"`
	Bare     summary.Figure `json:"undefended_time_s"`
	Slowdown summary.Figure `json:"slowdown"`
	Resent   summary.Figure `json:"resent"`
}

// A WorstPath is among those that were simulated.
type WorstPath struct {
	Path   []string `json:"path"`
	InTime float64  `json:"in_time"`
}

// A Schedule is what the service takes with one kind of schedule.
type Schedule struct {
	Schedule schedule.Kind `json:"schedule"`
	Rate     float64       `json:"rate"`
	// Deadline and Code are absent if the file gives its own.
	Deadline float64  `json:"deadline_s,omitzero"`
	Code     string   `json:"fec,omitzero"`
	Traffic  *Traffic `json:"traffic"`
}

func messagesOf(t predict.Traffic, n *spec.Network) Messages {
	m := Messages{Loss: summary.Figure(t.Loss()), MeanDelay: summary.Figure(t.MeanDelay()), InTime: summary.Missing}
	if n.Service.Within > 0 {
		m.InTime = summary.Figure(t.ShareInTime())
	}
	return m
}

// TrafficOf returns nil for nil.
func TrafficOf(f *service.Forecast, n *spec.Network) *Traffic {
	if f == nil {
		return nil
	}
	t := &Traffic{
		Rate: summary.Figure(f.Handed), Messages: messagesOf(f.Traffic, n), Overhead: summary.Figure(f.Overhead()), AirBytes: f.AirBytes,
		P99Delay: summary.Missing, Within: summary.Missing,
	}
	if f.Delays.Supports(0.99) {
		t.P99Delay = summary.Figure(f.Delays.Quantile(0.99).Seconds())
	}
	if f.Begun > 0 {
		t.Exchanges = &Exchanges{
			Time: summary.Figure(f.ExchangeTime()), Bare: summary.Figure(f.BareTime()), Slowdown: summary.Figure(f.Slowdown()), Resent: summary.Figure(f.ShareResent()),
		}
	}
	if n.Service.Within == 0 {
		return t
	}
	t.Within = summary.Figure(n.Service.Within.Seconds())
	for _, key := range slices.Sorted(maps.Keys(f.Paths)) {
		path := f.Paths[key]
		if len(f.Paths) > 1 && (t.Worst == nil || path.ShareInTime() < t.Worst.InTime) {
			t.Worst = &WorstPath{Path: n.Names(path.Nodes), InTime: path.ShareInTime()}
		}
	}
	return t
}

// AddSchedules takes what the service takes with each kind, the file's own first. Open says what the planner chose.
func (f *Forecast) AddSchedules(solutions []service.Solution, open spec.Open) {
	for _, s := range solutions {
		row := Schedule{Schedule: s.Schedule, Rate: s.Rate, Traffic: TrafficOf(s.Forecast, f.network)}
		if open.Deadline {
			row.Deadline = s.Deadline.Seconds()
		}
		if open.Repair {
			row.Code = s.Repair.Written()
		}
		f.Schedules = append(f.Schedules, row)
	}
}

// Share writes a fraction that may be close to 1, without rounding it up to all.
func Share(fraction summary.Figure) string {
	switch {
	case fraction > 0.99995 && fraction < 1:
		return "99.99 %"
	case fraction > 0.98 && fraction < 1:
		return fmt.Sprintf("%.2f %%", 100*fraction)
	}
	return Percent(fraction)
}

func written(s summary.Figure) time.Duration {
	return time.Duration(float64(s) * float64(time.Second)).Round(time.Microsecond)
}

func (f *Forecast) summarizeTraffic(w io.Writer) {
	t := f.Traffic
	fmt.Fprintf(w, "The overhead is %s bytes on the air for each byte that is delivered: all nodes together send %s.\n", Rate(t.Overhead), Goodput(t.AirBytes))
	fmt.Fprintf(w, "Messages take %s on average, and %s at the 99th percentile. %s are lost", seconds(t.MeanDelay), seconds(t.P99Delay), Percent(t.Loss))
	if t.Within.Known() {
		fmt.Fprintf(w, ", and %s arrive within %v", Share(t.InTime), written(t.Within))
	}
	fmt.Fprintln(w, ".")
	if t.Worst != nil && t.Worst.InTime < f.network.Service.Share {
		fmt.Fprintf(w, "That is over all paths. On the worst, %s, %s arrive in time.\n", Path(t.Worst.Path), Share(summary.Figure(t.Worst.InTime)))
	}
	if e := t.Exchanges; e != nil {
		fmt.Fprintf(w, "An exchange takes %s, which is %s times the %s on the same links with no defence.\n", seconds(e.Time), Rate(e.Slowdown), seconds(e.Bare))
	}
	if len(f.Schedules) > 0 {
		fmt.Fprintf(w, "The least rate for that service is %g cells/s.\n", f.Rate)
	}
}

func (f *Forecast) schedules() *Table {
	t := NewTable("schedule", "least rate", "deadline", "fec", "overhead", "mean delay", "in time")
	for i, s := range f.Schedules {
		name, deadline, code := string(s.Schedule), "as given", "as given"
		if i == 0 {
			name += " (this plan)"
		}
		if s.Deadline > 0 {
			deadline = chart.Seconds(s.Deadline)
		}
		if s.Code != "" {
			code = s.Code
		}
		t.Add(name, fmt.Sprint(s.Rate), deadline, code, Rate(s.Traffic.Overhead), seconds(s.Traffic.MeanDelay), Share(s.Traffic.InTime))
	}
	return t
}

func (f *Forecast) flowTraffic() *Table {
	t := NewTable("messages on path", "lost", "mean delay", "in time")
	for _, flow := range f.Flows {
		if m := flow.Traffic; m != nil {
			t.Add(Path(flow.Path), Percent(m.Loss), seconds(m.MeanDelay), Share(m.InTime))
		}
	}
	return t
}

// addTraffic adds the applications' rows to a run's headline.
func (h headlineRows) addTraffic(t *summary.Traffic) {
	h.add("overhead (bytes sent per byte delivered)", t.Overhead, Rate)
	h.add("messages lost", t.Loss, Percent)
	if t.Within.Known() {
		h.add(fmt.Sprintf("messages within %v", written(t.Within)), t.InTime, Share)
	}
	h.add("messages' mean delay", t.MeanDelay, seconds)
	h.add("messages' p99 delay", t.P99Delay, seconds)
	if e := t.Exchanges; e != nil {
		h.add("time of an exchange", e.Time, seconds)
		h.add("  with no defence", e.Bare, seconds)
		h.add("  times as long", e.Slowdown, Rate)
	}
}

func flowTraffic(s *summary.Summary) *Table {
	t := NewTable("messages on path", "counted", "lost (plan)", "mean delay (plan)", "in time (plan)")
	both := func(c summary.Comparison, write func(summary.Figure) string) string {
		return fmt.Sprintf("%s (%s)", write(c.Measured), write(c.Planned))
	}
	for _, f := range s.Flows {
		if m := f.Traffic; m != nil {
			t.Add(Path(f.Path), count(m.Messages), both(m.Loss, Percent), both(m.MeanDelay, seconds), both(m.InTime, Share))
		}
	}
	return t
}
