package report

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/dustin/go-humanize"

	"github.com/veilhop/veilhop/internal/eavesdrop/attacker"
	"github.com/veilhop/veilhop/internal/planner/exposure"
	"github.com/veilhop/veilhop/internal/results/chart"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// A Table is shown the same in the terminal and on the page.
type Table struct {
	Head []string
	Rows [][]string
}

// NewTable returns a table without rows.
func NewTable(head ...string) *Table { return &Table{Head: head} }

// Add appends a row.
func (t *Table) Add(cells ...string) { t.Rows = append(t.Rows, cells) }

// Print writes the table and an empty line, or nothing if it has no rows.
func (t *Table) Print(w io.Writer) {
	if len(t.Rows) == 0 {
		return
	}
	var b strings.Builder
	aligned := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	for _, row := range append([][]string{t.Head}, t.Rows...) {
		fmt.Fprintln(aligned, strings.Join(row, "\t"))
	}
	aligned.Flush()
	for line := range strings.Lines(b.String()) {
		fmt.Fprintln(w, strings.TrimRight(line, " \n"))
	}
	fmt.Fprintln(w)
}

// none stands for a figure that was left out.
const none = "-"

func seconds(s summary.Figure) string {
	if !s.Known() {
		return none
	}
	return chart.Seconds(float64(s))
}

// Percent writes a fraction, with more digits if it is small.
func Percent[T ~float64](fraction T) string {
	if !summary.Figure(fraction).Known() {
		return none
	}
	if fraction > 0 && fraction < 0.00995 {
		return fmt.Sprintf("%.2g %%", 100*fraction)
	}
	return fmt.Sprintf("%.1f %%", 100*fraction)
}

// Rate writes cells per second.
func Rate[T ~float64](cells T) string {
	if !summary.Figure(cells).Known() {
		return none
	}
	if cells < 100 {
		return fmt.Sprintf("%.3g", cells)
	}
	return fmt.Sprintf("%.0f", cells)
}

// Goodput writes bytes per second.
func Goodput[T ~float64](bytes T) string {
	if !summary.Figure(bytes).Known() {
		return none
	}
	if bytes < 1 { // SI would go on to millibytes
		return fmt.Sprintf("%.2g B/s", bytes)
	}
	return humanize.SIWithDigits(float64(bytes), 2, "B/s")
}

// Path writes a path.
func Path(names []string) string { return strings.Join(names, " → ") }

func pair(ends exposure.Ends) string {
	if ends.TwoWay {
		return ends.From + " ↔ " + ends.To
	}
	return Path([]string{ends.From, ends.To})
}

// Mode says for how much of the time a relay is covert.
func Mode(covert float64) string {
	switch {
	case covert <= 0:
		return "visible"
	case covert > 0.9999:
		return "covert"
	}
	return "covert " + Percent(covert)
}

func count(n uint64) string { return strconv.FormatUint(n, 10) }

// MeasuredAnonymity gives no figure if there is too little data for one.
func MeasuredAnonymity(s *summary.Summary) string {
	switch a := s.Anonymity; {
	case a == nil:
		return "-"
	case s.Verdict != nil && s.Verdict.Result == summary.TooLittleData:
		return string(summary.TooLittleData)
	default:
		return interval(a.Estimate)
	}
}

func interval(e summary.Estimate) string {
	return fmt.Sprintf("%.3f (%.3f to %.3f)", e.Measured, e.Low, e.High)
}

func percentiles(p *summary.Percentiles) string {
	return seconds(p.P50) + ", " + seconds(p.P90) + ", " + seconds(p.P99)
}

// leftOut says what the figures do not cover.
func leftOut(s *summary.Summary) []string {
	if s.Loss == nil {
		return []string{"this run is from before version 0.3: its rates, loss and delay include the ends of the sessions, and its delay was not measured on cells"}
	}
	reasons := slices.Clone(s.LeftOut)
	if s.Marks != nil && s.Marks.LeftOut != "" {
		reasons = append(reasons, s.Marks.LeftOut)
	}
	if s.Anonymity != nil {
		reasons = append(reasons, s.Anonymity.LeftOut...)
	}
	return reasons
}

// headlineRows put planned and measured figures side by side, with the margin after so many sessions.
type headlineRows struct {
	*Table
	sessions int
}

func (h headlineRows) add(name string, c summary.Comparison, write func(summary.Figure) string) {
	measured := write(c.Measured)
	if c.Error > 0.001*float64(c.Measured) {
		measured += " ± " + write(summary.Figure(roundUp(c.Margin(h.sessions))))
	}
	h.Add(name, write(c.Planned), measured)
}

// addCells adds the figures of the cells that have data.
func (h headlineRows) addCells(s *summary.Summary) {
	h.add("sum-rate (cells/s)", s.SumRate.Comparison, Rate)
	if s.Loss != nil {
		h.add("loss", *s.Loss, Percent)
	}
	if s.OnAir.Planned > 0 { // the first release did not count these
		h.add("cells on the air per delivered cell", s.Price, Rate)
		h.add("mean delay", s.MeanDelay, seconds)
	}
	if s.Delays != nil && s.Delays.P50.Known() {
		h.Add("delay p50, p90, p99", "", percentiles(s.Delays))
	}
}

// cells has the figures that the headline leaves out if applications have their own.
func cells(s *summary.Summary) *Table {
	rows := headlineRows{NewTable("cells with data or parity", "planned", "measured"), s.Sessions}
	if hasMessages(s) {
		rows.addCells(s)
	}
	return rows.Table
}

// hasMessages is false for a simulated tunnel without traffic, which is always busy, and for one that nobody used.
func hasMessages(s *summary.Summary) bool {
	return s.Traffic != nil && (s.Traffic.Messages > 0 || s.Traffic.Overhead.Planned.Known())
}

func headline(s *summary.Summary) *Table {
	rows := headlineRows{NewTable("", "planned", "measured"), s.Sessions}
	t, add := rows.Table, rows.add
	if hasMessages(s) {
		rows.addTraffic(s.Traffic)
	} else {
		rows.addCells(s)
	}
	if s.Lasting != nil {
		rows.addLasting(s.Lasting)
	}
	if m := s.Marks; m != nil {
		linked := none
		if m.Flows > 0 {
			linked = fmt.Sprintf("%s of %d, and %s of other channels", Percent(m.Linked), m.Flows, Percent(m.Flagged))
		}
		t.Add("marked flows linked", Percent(m.FalseAlarms)+" by chance", linked)
		add("  their loss", m.Loss, Percent)
		add("  their mean delay", m.MeanDelay, seconds)
	}
	a := s.Anonymity
	if a == nil {
		return t
	}
	t.Add(anonymityOf(s), plannedAnonymity(a.Planned, a.LowerBound), MeasuredAnonymity(s))
	if s.Verdict.Result == summary.TooLittleData {
		return t
	}
	if a.Estimate != a.Model {
		t.Add("  without the leak", "", interval(a.Model))
	}
	rows.addOtherSecret(a)
	if p := a.Patient; p != nil {
		t.Add("  by a patient attacker", fmt.Sprintf("%.3f", p.Planned.Anonymity), interval(p.Estimate))
	}
	t.Add("attacker's error rate", Percent(a.Fano)+" or more on average (Fano)", Percent(a.ErrorRate))
	if len(a.LeftOut) > 0 { // which are those that follow
		return t
	}
	t.Add("sessions identified", Percent(a.PlannedExposure.Identified), Percent(a.Exposure.Identified))
	if planned, e := a.PlannedExposure, a.Exposure; e.Worst != "" {
		t.Add("worst source's anonymity", fmt.Sprintf("%.3f at %s", planned.Sources[planned.Worst], planned.Worst), interval(e.Estimates[e.Worst])+" at "+e.Worst)
	} else if planned.Worst != "" {
		t.Add("worst source's anonymity", fmt.Sprintf("%.3f at %s", planned.Sources[planned.Worst], planned.Worst), fmt.Sprintf("no source sent in %d sessions", summary.FewestSessions))
	}
	if worst := a.PlannedExposure.Flows; len(worst) > 0 {
		t.Add("worst flow's anonymity", fmt.Sprintf("%.3f for %s", worst[0].Anonymity, pair(worst[0])), "")
	}
	return t
}

func ends(planned exposure.Exposure) *Table {
	t := NewTable("pair", "anonymity of whether it talks")
	for _, e := range planned.Flows {
		t.Add(pair(e), fmt.Sprintf("%.3f", e.Anonymity))
	}
	return t
}

// sources lists the worst first. Measured may be nil.
func sources(planned exposure.Exposure, measured map[string]summary.Estimate) *Table {
	t := NewTable("source", "anonymity of its destination")
	if measured != nil {
		t.Head = append(t.Head, "measured")
	}
	for _, name := range slices.SortedFunc(maps.Keys(planned.Sources), func(a, b string) int {
		return cmp.Or(cmp.Compare(planned.Sources[a], planned.Sources[b]), cmp.Compare(a, b))
	}) {
		row := []string{name, fmt.Sprintf("%.3f", planned.Sources[name])}
		if estimate, sent := measured[name]; sent {
			row = append(row, interval(estimate))
		}
		t.Add(row...)
	}
	return t
}

func nodes(s *summary.Summary) *Table {
	t := NewTable("node", "role", "sent", "dummies", "loss (plan)", "mean delay (plan)", "max delay", "lateness p50, p99", "skipped", "late")
	for _, name := range slices.Sorted(maps.Keys(s.Nodes)) {
		n := s.Nodes[name]
		row := []string{name, n.Role, count(n.Sent), count(n.Dummies), "", "", "", "", count(n.SkippedEpochs), count(n.LateSends)}
		if n.Role == summary.Relay {
			row[1], row[6] = Mode(n.Covert), chart.Seconds(n.MaxDelay)
			row[4] = fmt.Sprintf("%s (%s)", Percent(n.Loss), Percent(n.PlannedLoss))
			row[5] = fmt.Sprintf("%s (%s)", seconds(n.MeanDelay), seconds(n.PlannedMeanDelay))
		}
		if n.Role == summary.Relay && n.Covert == 0 && n.PlannedMeanDelay > 0 {
			row[1] = "mix"
		}
		if n.LatenessP99 > 0 {
			row[7] = chart.Seconds(n.LatenessMedian) + ", " + chart.Seconds(n.LatenessP99)
		}
		if n.Sent > 0 || n.Role == summary.Relay || n.Role == summary.Source {
			t.Add(row...)
		}
	}
	return t
}

func flows(s *summary.Summary) *Table {
	t := NewTable("flow", "sent", "delivered", "loss (plan)", "cells/s (plan)", "mean delay (plan)", "delay p50, p90, p99")
	streams := slices.ContainsFunc(s.Flows, func(f summary.Flow) bool { return f.Stream != nil })
	if streams {
		t.Head = append(t.Head, "repaired", "cells lost after repair", "goodput", "refused datagrams")
	}
	for _, f := range s.Flows {
		row := []string{Path(f.Path), count(f.Sent), count(f.Delivered), fmt.Sprintf("%s (%s)", Percent(f.Loss), Percent(f.PlannedLoss)), none, none, none}
		if p := f.Pace; p != nil {
			row[4], row[6] = fmt.Sprintf("%s (%s)", Rate(p.Rate.Measured), Rate(p.Rate.Planned)), percentiles(&p.Delays)
			row[5] = fmt.Sprintf("%s (%s)", seconds(p.MeanDelay.Measured), seconds(p.MeanDelay.Planned))
		}
		if r := f.Stream; r != nil {
			row = append(row, count(r.Repaired), Percent(r.ResidualLoss), Goodput(r.Goodput), count(r.Oversized+r.Overrun))
		} else if streams {
			row = append(row, "", "", "", "")
		}
		t.Add(row...)
	}
	return t
}

func channels(r *attacker.Result) *Table {
	t := NewTable("channel", "epochs", "cells/s", "schedule", "KS distance", "sizes", "clock ahead", "drift")
	for _, c := range r.Channels {
		offset, drift := "-", "-"
		if c.Tied || c.Offset != 0 {
			offset, drift = chart.Seconds(c.Offset), fmt.Sprintf("%.1f ppm", c.Drift)
		}
		t.Add(c.Node, strconv.Itoa(c.Epochs), Rate(c.Rate), string(c.Schedule), fmt.Sprintf("%.3f", c.Fit), strings.Trim(fmt.Sprint(c.Sizes), "[]"), offset, drift)
	}
	return t
}

func links(r *attacker.Result) *Table {
	t := NewTable("visible link", "delay", "spread")
	for _, l := range r.Links {
		t.Add(Path([]string{l.From, l.To}), chart.Seconds(l.Delay), chart.Seconds(l.Spread))
	}
	return t
}

// Cut keeps a table's first rows, and says where the others are.
func (t *Table) Cut(most int, where string) *Table {
	if more := len(t.Rows) - most; more > 0 {
		t.Rows = append(t.Rows[:most], []string{fmt.Sprintf("and %d more in %s", more, where)})
	}
	return t
}
