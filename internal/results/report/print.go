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
	reason := map[summary.Result]string{
		summary.Leak: "the answers know more than the plan gives away", summary.NoLeak: "the answers know no more than the plan gives away",
		summary.TooLittleData: "no leak was found, but measuring anonymity takes more sessions",
	}[s.Result]
	fmt.Fprintf(w, "%s: %s (p = %.2g over %d sessions)\n\n", s.Result, reason, s.P, s.Sessions)
	t := NewTable("", "planned", "measured")
	t.Add("anonymity", fmt.Sprintf("%.3f", s.Planned), interval(s.Estimate))
	t.Add("attacker's error rate", "", Percent(s.ErrorRate))
	t.Print(w)
}

// PrintROC writes the true-positive rates at low false-positive rates.
func PrintROC(w io.Writer, c *roc.Curve) {
	t := NewTable("false-positive rate", "true-positive rate")
	for _, p := range c.At {
		t.Add(fmt.Sprintf("%.1g", p.False), fmt.Sprintf("%.3f", p.True))
	}
	fmt.Fprintf(w, "The area under the ROC curve is %.3f, for %d true and %d false pairs. They support false-positive rates down to %.2g.\n\n", c.Area, c.Positives, c.Negatives, c.Lowest)
	t.Print(w)
}
