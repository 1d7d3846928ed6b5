package report

import (
	"fmt"
	"io"

	"github.com/veilhop/veilhop/internal/eavesdrop/attacker"
	"github.com/veilhop/veilhop/internal/results/summary"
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
