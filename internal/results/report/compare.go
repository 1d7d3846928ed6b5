package report

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/veilhop/veilhop/internal/results/summary"
)

// A Run is one of several to compare.
type Run struct {
	Name string
	*summary.Summary
}

// Compare has a row for each run. If any carried messages, it gives what they met in place of the sum-rate.
func Compare(runs []Run) *Table {
	messages := slices.ContainsFunc(runs, func(r Run) bool { return hasMessages(r.Summary) })
	costs := []string{"planned cells/s", "measured cells/s"}
	if messages {
		costs = []string{"overhead", "messages lost", "mean delay", "in time"}
	}
	turns := slices.ContainsFunc(runs, func(r Run) bool { return r.Traffic != nil && r.Traffic.Exchanges != nil })
	if turns {
		costs = append(costs, "an exchange")
	}
	t := NewTable(slices.Concat([]string{"run", "planned α", "measured α"}, costs, []string{"verdict"})...)
	for _, r := range runs {
		planned, verdict := none, "not analyzed"
		if r.Anonymity != nil {
			planned = strconv.FormatFloat(r.Anonymity.Planned, 'f', 3, 64)
		}
		if r.Verdict != nil {
			verdict = string(r.Verdict.Result)
		}
		measured := MeasuredAnonymity(r.Summary)
		if r.Lasting != nil { // which is what its file asked about
			last := r.Lasting.Last()
			planned, measured = fmt.Sprintf("%.3f after %s", last.Planned, sessionCount(last.Sessions)), measuredAge(r.Lasting, last)
		}
		switch m := r.Traffic; {
		case !messages:
			costs = []string{Rate(r.SumRate.Planned), Rate(r.SumRate.Measured)}
		case m == nil:
			costs = []string{none, none, none, none}
		default:
			costs = []string{Rate(m.Overhead.Measured), Percent(m.Loss.Measured), seconds(m.MeanDelay.Measured), Share(m.InTime.Measured)}
		}
		if turns {
			costs = append(costs, exchangeOf(r.Traffic))
		}
		t.Add(slices.Concat([]string{r.Name, planned, measured}, costs, []string{verdict})...)
	}
	return t
}

func exchangeOf(t *summary.Traffic) string {
	if t == nil || t.Exchanges == nil || !t.Exchanges.Time.Measured.Known() {
		return none
	}
	return fmt.Sprintf("%s (×%s)", seconds(t.Exchanges.Time.Measured), Rate(t.Exchanges.Slowdown.Measured))
}
