//go:build linux

package bench

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/results/report"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/harness"
	"github.com/veilhop/veilhop/test/networks"
	"github.com/veilhop/veilhop/test/trials"
)

// BenchmarkLastingLive runs five lives of a pair among five flows on Abilene, and then plants a leak in that pair's flow alone.
func BenchmarkLastingLive(b *testing.B) {
	const flows = "sessions: {pairs: 5, lasting: 30}\nallocation: fair\n"
	for _, c := range []struct{ name, defence string }{
		{"bare", "covert: all\n"},
		{"covered", "cover: auto\nanonymity: 0.8\n"},
	} {
		b.Run(c.name, func(b *testing.B) {
			r := recorded(b, "lasting-"+c.name, networks.Abilene+flows+c.defence, "--sessions=150", "--duration=700ms", "--record=all")
			s := r.Summary
			report.PrintAnswer(os.Stdout, s)
			if end := s.Lasting.Last(); s.Verdict.Result != summary.NoLeak || !(float64(end.Low) <= end.Planned && end.Planned <= float64(end.High)) {
				b.Errorf("%s, with %+v", s.Verdict.Result, end)
			}
			// Five lives are too few to redraw the pair, so this falls to the test of independence, which lets a host couple 5 % of the cells.
			for share, mustLeak := range map[float64]bool{0.05: false, 0.1: true} {
				v := r.AtLastingRelays(b, trials.Move(share, 100*time.Microsecond)).Judge(b).Verdict
				fmt.Printf("%g %% within 100 µs: %s\n", 100*share, v.Result)
				if v.Result == summary.NoLeak || mustLeak && v.Result != summary.Leak {
					b.Fail()
				}
			}
		})
	}
}

// BenchmarkLastingPlan gives the processor time to plan for a pair that lasts 100 sessions among 20 flows.
func BenchmarkLastingPlan(b *testing.B) {
	network := strings.Replace(meshToPlan(b, "0.8"), "pairs: 1", "pairs: 20", 1)
	point, spent := planWith(b, "veilhop", harness.File(b, network), "--set", "sessions.lasting=100")
	b.ReportMetric(spent.Seconds(), "cpu-s")
	b.ReportMetric(point.Price, "price")
}
