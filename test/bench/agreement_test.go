//go:build linux

package bench

import (
	"fmt"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/files/netfile"
	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/test/harness"
	"github.com/veilhop/veilhop/test/networks"
	"github.com/veilhop/veilhop/test/trials"
)

// BenchmarkAgreement runs 50 random networks live, and holds each to its plan.
func BenchmarkAgreement(b *testing.B) {
	const sessions, longest = 12, 3 * time.Second
	for seed, ran := uint64(0), 0; ran < 50; seed++ {
		source := networks.Random(seed)
		file, err := netfile.Parse("net.yaml", []byte(source))
		if err != nil {
			continue
		}
		p, err := experiment.Plan(b.Context(), file, plan.Chosen, trials.Quiet)
		if err != nil || trials.Needs(b, p) > longest/2 {
			continue
		}
		ran++
		b.Run(fmt.Sprint(seed), func(b *testing.B) {
			s := harness.StartRun(b, source, fmt.Sprint("--sessions=", sessions), fmt.Sprint("--duration=", max(600*time.Millisecond, 2*trials.Needs(b, p)))).Finish()
			if trials.CheckRun(b, p, s, trials.Room{Share: 0.03, Delay: 500 * time.Microsecond}) || b.Failed() {
				b.Error(s.Warnings, "\n"+source)
			}
			b.ReportMetric(float64(s.SumRate.Measured/s.SumRate.Planned), "rate/plan")
			b.ReportMetric(1e3*float64(s.MeanDelay.Measured-s.MeanDelay.Planned), "ms-beyond-plan")
		})
	}
}
