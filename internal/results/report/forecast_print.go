package report

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/veilhop/veilhop/internal/model/prior"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/planner/optimize"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/results/chart"
)

// screen is the lines that the tables may take unasked.
const screen = 16

// list writes a set of relays. The JSON has every name.
func list(names []string) string {
	const most = 12
	if len(names) > most {
		return fmt.Sprintf("[%s and %d more]", strings.Join(names[:3], ", "), len(names)-3)
	}
	return "[" + strings.Join(names, ", ") + "]"
}

// Print writes a summary, and the tables that fit one screen with it.
func (f *Forecast) Print(w io.Writer) {
	var left []string
	f.summarize(w)
	room := screen
	for i, t := range f.tables() {
		ofCells := f.Traffic != nil && i >= trafficTables // which would pass for the application's
		if (len(t.Rows)+2 > room || ofCells) && len(t.Rows) > 0 {
			left = append(left, fmt.Sprintf("%s (%d)", t.Head[0], len(t.Rows)))
		} else if len(t.Rows) > 0 {
			room -= len(t.Rows) + 2
			t.Print(w)
		}
	}
	if len(left) > 0 {
		fmt.Fprintf(w, "--full adds the tables by %s.\n", strings.Join(left, ", "))
	}
}

// PrintFull writes a summary and all tables.
func (f *Forecast) PrintFull(w io.Writer) {
	f.summarize(w)
	for _, t := range f.tables() {
		t.Print(w)
	}
}

// trafficTables is how many of the tables hold whatever the traffic is. They come first.
const trafficTables = 3

func (f *Forecast) tables() []*Table {
	return []*Table{f.schedules(), f.flowTraffic(), f.ages(), f.prices(), f.relays(), f.flows(), sources(f.Exposure, nil), ends(f.Exposure), f.region(), f.sets(), f.curves()}
}

func (f *Forecast) summarize(w io.Writer) {
	if f.Traffic != nil {
		f.summarizeTraffic(w)
	}
	if f.Lasting != nil {
		f.summarizeLasting(w)
	}
	switch {
	case f.network.HasSecret():
		f.summarizeAnonymity(w)
	case f.Traffic != nil:
		fmt.Fprintln(w, "The prior has one session, so there is no anonymity to plan.")
	default:
		fmt.Fprintf(w, "Sum-rate %s cells/s. The prior has one session, so there is no anonymity to plan.\n", Rate(f.SumRate))
	}
	if f.Traffic != nil {
		fmt.Fprintf(w, "Sources that always had data would get %s cells/s through, at a price of %s cells on the air for each.\n", Rate(f.SumRate), Rate(f.Price))
	} else {
		fmt.Fprintf(w, "The price is %s cells on the air for each delivered cell. The loss is %s, and the mean delay %s.\n", Rate(f.Price), Percent(f.Loss), chart.Seconds(f.MeanDelay))
	}
	if f.Traffic == nil && f.network.HasMessages() {
		fmt.Fprintln(w, "That is for tunnels that are always busy. For a program's own loss, delay and overhead, say what it sends: traffic: {every: 20ms, bytes: 200}.")
	}
	if f.Patience != nil {
		fmt.Fprintf(w, "Against a patient attacker the anonymity is %.3f.\n", f.Patience.Anonymity)
	}
	if f.Drawn != nil {
		d := f.Drawn
		fmt.Fprintf(w, "The figures are means over drawn sessions. At 95 %%, α is %.3f to %.3f, the sum-rate %s to %s, and the price %s to %s.\n",
			d.Anonymity.Low, d.Anonymity.High, Rate(d.SumRate.Low), Rate(d.SumRate.High), Rate(d.Price.Low), Rate(d.Price.High))
	}
	searched := f.Strategy != "fixed" || f.network.AutoCover
	switch {
	case searched && f.Drawn != nil:
		fmt.Fprintf(w, "The strategy is the best that was found in this family: %s.\n", f.Drawn.Family)
	case f.Proven:
		fmt.Fprintln(w, "The strategy is proven best of its kind.")
	case searched && (f.LowerBound || f.Worst != nil && !f.Worst.All):
		fmt.Fprintln(w, "The strategy is the best that a search found, and is not proven best.")
	case searched:
		fmt.Fprintln(w, "The strategy is the best that a search found, and is not proven best. Its anonymity is exact.")
	}
	fmt.Fprintln(w)
}

func (f *Forecast) summarizeAnonymity(w io.Writer) {
	rate := fmt.Sprintf(" at a sum-rate of %s cells/s", Rate(f.SumRate))
	if f.Traffic != nil {
		rate = ""
	}
	if f.Lasting != nil {
		fmt.Fprintf(w, "One whole session has anonymity %.3f%s.\n", f.Anonymity, rate)
	} else {
		fmt.Fprintf(w, "Anonymity %.3f%s, with a %s strategy.\n", f.Anonymity, rate, strings.ReplaceAll(string(f.Strategy), "_", "-"))
	}
	if f.LowerBound {
		fmt.Fprintln(w, "That anonymity is a lower bound: the plan gives this adversary more than it may be able to learn, so the true one can be higher.")
	}
	f.summarizeSecrets(w)
	fmt.Fprintf(w, "The prior has %s sessions and %.2f bits. Any attacker names the wrong session at least %s of the time.\n", f.count(), f.Entropy, Percent(f.Fano))
	if f.Worst != nil || f.Lasting != nil { // the figures below are for one adversary and one session
		return
	}
	e := f.Exposure
	switch {
	case e.EndsIdentified == nil:
		fmt.Fprintf(w, "%s of the sessions are identified outright.", Percent(e.Identified))
	case f.Secret == spec.Ends:
		fmt.Fprintf(w, "In %s of the sessions, who talks to whom is known outright.", Percent(e.Identified))
	default:
		fmt.Fprintf(w, "The routes are known outright in %s of the sessions, and who talks to whom in %s.", Percent(e.Identified), Percent(*e.EndsIdentified))
	}
	if e.Worst != "" {
		fmt.Fprintf(w, " The worst-off source is %s, whose destination has anonymity %.3f.", e.Worst, e.Sources[e.Worst])
	}
	fmt.Fprintln(w)
	if len(e.Flows) > 0 {
		worst := e.Flows[0]
		fmt.Fprintf(w, "The worst-off flow is %s: whether those two talk has anonymity %.3f.\n", pair(worst), worst.Anonymity)
	}
}

// count writes the number of sessions.
func (f *Forecast) count() string {
	const mostDigits = 6
	digits := prior.Bits(f.network.Prior) * math.Log10(2)
	if digits >= mostDigits {
		return fmt.Sprintf("about 10^%.0f", digits)
	}
	return fmt.Sprintf("%.0f", math.Pow(10, digits))
}

// tenthsOf returns the tenths of α that a curve reaches, from the last one below its start.
func tenthsOf(curve []plan.Point, first int) (tenths []float64) {
	for tenth := first; tenth <= 10 && len(curve) > 0; tenth++ {
		alpha := float64(tenth) / 10
		if alpha+0.1 > curve[0].Anonymity && alpha <= curve[len(curve)-1].Anonymity {
			tenths = append(tenths, alpha)
		}
	}
	return tenths
}

func (f *Forecast) prices() *Table {
	t := NewTable("anonymity", "price with cover: auto", "with cover: all")
	if f.Curves == nil {
		return t
	}
	if f.Goal == chart.Latency { // for which the plan may spend more
		t.Head[1] = "least price with cover: auto"
	}
	t.Head[1] += " (at most)" // the rows lie on straight lines between the strategies that were tried
	price := func(curve []plan.Point, alpha float64) string {
		point, ok := optimize.Interpolate(curve, alpha)
		if !ok {
			return "-"
		}
		return Rate(point.Price)
	}
	for _, alpha := range tenthsOf(f.Curves.Auto, 1) {
		t.Add(fmt.Sprintf("%.1f", alpha), price(f.Curves.Auto, alpha), price(f.Curves.Randomized, alpha))
	}
	return t
}

func (f *Forecast) relays() *Table {
	t := NewTable("relay", "mode", "loss", "mean delay", "deadline")
	if f.Goal == chart.Latency { // for which each session has its own
		t.Head[4] = "longest deadline"
	}
	for _, name := range slices.Sorted(maps.Keys(f.Relays)) {
		r, deadline := f.Relays[name], "none"
		if r.Deadline != nil {
			deadline = chart.Seconds(*r.Deadline)
		}
		t.Add(name, Mode(r.Covert), Percent(r.Loss), chart.Seconds(r.MeanDelay), deadline)
	}
	return t
}

// worth writes what the planner optimizes.
func (f *Forecast) worth(p plan.Point) string {
	if f.Goal == chart.Latency {
		return chart.Seconds(p.MeanDelay)
	}
	return Rate(p.SumRate)
}

func (f *Forecast) flows() *Table {
	const payload = 1280
	t := NewTable("flow", "sent/s", "delivered/s", "mean delay")
	if slices.ContainsFunc(f.Flows, func(flow Flow) bool { return flow.Code != nil }) {
		t.Head = append(t.Head, "code (data+parity)", "goodput", "added delay")
	}
	for _, flow := range f.Flows {
		row := []string{Path(flow.Path), Rate(flow.Sent), Rate(flow.Delivered), chart.Seconds(flow.Delay), "", "", ""}
		c := flow.Code
		if c != nil {
			row[4] = fmt.Sprintf("%d+%d", c.Data, c.Parity)
			row[5] = fmt.Sprintf("%s cells/s, %s", Rate(c.Goodput), Goodput(c.Goodput*payload))
			row[6] = chart.Seconds(c.AddedDelay)
			if c.Parity == 0 {
				row[4] = "off"
			}
		}
		t.Add(row...)
	}
	return t
}

func (f *Forecast) region() *Table {
	r := f.Region
	if r == nil {
		return NewTable()
	}
	t := NewTable("priority at "+r.Relay, r.Sources[0]+" delivered/s", r.Sources[1]+" delivered/s")
	for i, name := range []string{r.Sources[0] + " first", "equal", r.Sources[1] + " first"} {
		t.Add(name, Rate(r.Inner[3-i][0]), Rate(r.Inner[3-i][1]))
	}
	return t
}

// sets lists the best fixed sets first.
func (f *Forecast) sets() *Table {
	t := NewTable("covert set", "anonymity", "sum-rate", "")
	if f.Goal == chart.Latency {
		t.Head[2] = "mean delay"
	}
	if f.Curves == nil || f.network.AutoCover {
		return t
	}
	if !f.network.HasSecret() {
		t.Head = []string{"covert set", "sum-rate"}
		for _, set := range f.Sets {
			t.Add(list(set.Covert), Rate(set.SumRate))
		}
		return t
	}
	var others [][]string
	for _, set := range slices.SortedStableFunc(slices.Values(f.Sets), func(a, b Set) int { return cmp.Compare(a.Anonymity, b.Anonymity) }) {
		row := []string{list(set.Covert), fmt.Sprintf("%.3f", set.Anonymity), f.worth(set.Point), ""}
		if slices.Contains(f.Curves.Deterministic, set.Point) {
			t.Add(append(row[:3], "best for its anonymity")...)
		} else {
			others = append(others, row)
		}
	}
	t.Rows = append(t.Rows, others...)
	return t
}

func (f *Forecast) curves() *Table {
	t := NewTable("required anonymity", "best fixed set", "time-shared", "randomized")
	if f.Curves == nil || !f.network.HasSecret() || f.Drawn != nil || f.network.AutoCover && f.Strategy == "fixed" {
		return t
	}
	if f.network.AutoCover {
		t.Head[0] += ", with cover: all"
	}
	cell := func(p plan.Point, ok bool) string {
		if !ok {
			return "-"
		}
		return f.worth(p)
	}
	for _, alpha := range tenthsOf(f.Curves.Randomized, 0) {
		t.Add(fmt.Sprintf("%.1f", alpha),
			cell(optimize.Steps(f.Curves.Deterministic, alpha)),
			cell(optimize.Interpolate(f.Curves.TimeShared, alpha)),
			cell(optimize.Interpolate(f.Curves.Randomized, alpha)))
	}
	return t
}
