package report

import (
	"fmt"
	"math"
	"strings"

	"github.com/veilhop/veilhop/internal/results/chart"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// scope says what a verdict rests on.
func scope(s *summary.Summary) (lines []string) {
	v := s.Verdict
	if s.Adversary != nil {
		lines = append(lines, AdversaryLine(s.Adversary))
	}
	if x := v.Sensitivity; x != nil {
		lines = append(lines, sensitivity(x))
	}
	if x := v.NoContrast; x != nil {
		const mostNamed = 4
		var hops []string
		for _, hop := range x.Hops[:min(len(x.Hops), mostNamed)] {
			hops = append(hops, Path(hop[:]))
		}
		line := "no contrast: redrawing cannot test " + strings.Join(hops, ", ")
		if more := len(x.Hops) - len(hops); more > 0 {
			line += fmt.Sprintf(" and %d more", more)
		}
		if line += " in some sessions, so plain independence was tested"; x.HostBound > 0 {
			line += fmt.Sprintf("; on one host, up to %.0f %% of the cells may depend", 100*x.HostBound)
		}
		lines = append(lines, line)
	}
	if c := v.Coupling; c != nil {
		lines = append(lines, fmt.Sprintf("coupling, which is no leak: between %s, %+.2g %% of the cells %s (%.0f σ)", c.Between, 100*c.Share, c.Where, math.Abs(c.Sigma)))
	}
	if a := s.Anonymity; a != nil && a.Learned != nil && a.Learned.SidePackets == 0 && v.Result == summary.NoLeak && s.Net != summary.Simulated {
		lines = append(lines, "the capture has cells only; --record all adds the link and control traffic")
	}
	return lines
}

func sensitivity(x *summary.Sensitivity) string {
	var shown []string
	for _, planted := range x.Weakest {
		if planted.Share != nil {
			shown = append(shown, fmt.Sprintf("%.3g %% within %s", roundUp(100**planted.Share), chart.Seconds(planted.Lag)))
		}
	}
	who, before := "every "+x.At, "the node before it"
	if x.Pairs <= 1 {
		who, before = x.To, x.From
	}
	if len(shown) == 0 {
		return fmt.Sprintf("sensitivity: if the %s of %s followed %s, this run would not have shown it", x.Of, who, before)
	}
	return fmt.Sprintf("sensitivity: nine times in ten, this run would catch it if the %s of %s followed %s: %s", x.Of, who, before, strings.Join(shown, ", or "))
}

// roundUp keeps two digits.
func roundUp(x float64) float64 {
	unit := math.Pow(10, math.Floor(math.Log10(x))-1)
	return math.Ceil(x/unit) * unit
}
