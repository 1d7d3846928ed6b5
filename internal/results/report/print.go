package report

import (
	"fmt"
	"io"

	"github.com/veilhop/veilhop/internal/eavesdrop/attacker"
	"github.com/veilhop/veilhop/internal/results/roc"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/internal/results/verdict"
)

// PrintAnswer writes the verdict, and then the planned and the measured results.
func PrintAnswer(w io.Writer, s *summary.Summary) {
	const mostLines = 3
	v := s.Verdict
	fmt.Fprintf(w, "%s: %s\n", v.Result, v.Reason)
	for _, lines := range [][]string{v.Leaks, v.Missing} {
		for _, line := range lines[:min(len(lines), mostLines)] {
			fmt.Fprintln(w, " ", line)
		}
		if len(lines) > mostLines {
			fmt.Fprintf(w, "  and %d more in the report\n", len(lines)-mostLines)
		}
	}
	for _, line := range scope(s) {
		fmt.Fprintln(w, " ", line)
	}
	fmt.Fprintln(w)
	headline(s).Print(w)
	for _, line := range leftOut(s) {
		fmt.Fprintln(w, line)
	}
}

// PrintRun writes what the nodes and the flows did.
func PrintRun(w io.Writer, s *summary.Summary) {
	flowTraffic(s).Print(w)
	cells(s).Print(w)
	nodes(s).Print(w)
	flows(s).Print(w)
}

// PrintChannels writes what the eavesdropper heard of each channel.
func PrintChannels(w io.Writer, r *attacker.Result) {
	channels(r).Print(w)
	links(r).Print(w)
}

// PrintScore writes what another attacker's beliefs are worth.
func PrintScore(w io.Writer, s *verdict.Score) {
	fmt.Fprintf(w, "%s: %s (p = %.2g over %d sessions)\n", s.Result, s.Reason, s.P, s.Sessions)
	for _, line := range s.Missing {
		fmt.Fprintln(w, " ", line)
	}
	fmt.Fprintln(w)
	t := NewTable("", "planned", "measured")
	t.Add("anonymity", plannedAnonymity(s.Planned, s.LowerBound), interval(s.Estimate))
	if s.Calibrated != nil {
		t.Add("  once less sure", "", interval(*s.Calibrated))
	}
	t.Add("attacker's error rate", "", Percent(s.ErrorRate))
	t.Print(w)
}

func plannedAnonymity(alpha float64, lowerBound bool) string {
	if lowerBound {
		return fmt.Sprintf("%.3f or more", alpha)
	}
	return fmt.Sprintf("%.3f", alpha)
}

// PrintROC writes the true-positive rates at low false-positive rates.
func PrintROC(w io.Writer, c *roc.Curve) {
	t := NewTable("false-positive rate", "true-positive rate")
	for _, p := range c.At {
		t.Add(fmt.Sprintf("%.1g", p.False), fmt.Sprintf("%.3f", p.True))
	}
	fmt.Fprintf(w, "The area under the ROC curve is %.3f, for %d true and %d false pairs. They support false-positive rates down to %.2g.\n", c.Area, c.Positives, c.Negatives, c.Lowest)
	if c.Prior != nil {
		fmt.Fprintf(w, "The prior alone has an area of %.3f.\n", c.Prior.Area)
		t.Head = append(t.Head, "by the prior alone")
		for i, p := range c.Prior.At {
			t.Rows[i] = append(t.Rows[i], fmt.Sprintf("%.3f", p.True))
		}
	}
	fmt.Fprintln(w)
	t.Print(w)
}
