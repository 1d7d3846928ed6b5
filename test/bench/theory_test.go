//go:build linux

package bench

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/results/report"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/harness"
	"github.com/veilhop/veilhop/test/networks"
)

func reportRelay(b *testing.B, relay summary.Node) {
	b.ReportMetric(float64(relay.DataIn), "cells")
	b.ReportMetric(float64(relay.Loss), "loss")
	b.ReportMetric(float64(relay.PlannedLoss), "planned-loss")
	b.ReportMetric(float64(1e3*relay.MeanDelay), "delay-ms")
	b.ReportMetric(float64(1e3*relay.PlannedMeanDelay), "planned-delay-ms")
	b.ReportMetric(float64(relay.LateSends), "late")
	b.ReportMetric(float64(relay.Relayed), "relayed")
}

// BenchmarkOneSource sets a live relay beside Theorems 1 and 3.
func BenchmarkOneSource(b *testing.B) {
	const cells = 60_000
	for _, c := range []struct {
		rate  float64
		limit string
	}{{1000, "deadline: 4ms"}, {1000, "deadline: 20ms"}, {500, "deadline: 4ms"}, {2000, "deadline: 4ms"}, {900, "deadline: 10ms"}, {1000, "mean_delay: 5ms"}} {
		b.Run(fmt.Sprint(c.rate, "/", c.limit), func(b *testing.B) {
			duration := time.Duration(cells / c.rate * float64(time.Second))
			reportRelay(b, harness.StartRun(b, networks.Single(c.rate, "rate: 1000, "+c.limit, "covert: [B]"), "--duration", duration.String()).Finish().Nodes["B"])
		})
	}
}

// BenchmarkTwoSources measures the three corners of Theorem 2's inner region.
func BenchmarkTwoSources(b *testing.B) {
	for name, priority := range map[string]string{"equal": "", "S1 first": ", priority: [S1, S2]", "S2 first": ", priority: [S2, S1]"} {
		b.Run(name, func(b *testing.B) {
			const rate = 600
			s := harness.StartRun(b, networks.TwoSources(rate, rate, "rate: 1000, deadline: 4ms"+priority), "--duration=60s").Finish()
			for _, flow := range s.Flows {
				b.ReportMetric(float64(flow.Delivered)/flow.Seconds, flow.Path[0]+"-cells/s")
				b.ReportMetric(float64(rate*(1-flow.PlannedLoss)), flow.Path[0]+"-planned")
			}
		})
	}
}

// BenchmarkSwitch runs each session of the switch for 5 s, and measures α from
// the sniffer's capture, from tcpdump's, and from tcpdump's as CSV.
func BenchmarkSwitch(b *testing.B) {
	harness.Need(b, "root", "tcpdump (tcpdump)")
	for _, choice := range []string{"covert: []", "covert: [M1]", "covert: [M1, M3]", "covert: [M2, M4]", "anonymity: 0.8", "covert: [M1, M3]\nepochs: pooled"} {
		b.Run(choice, func(b *testing.B) {
			stop := harness.Tcpdump(b, "-i", "any", "-s", "96")
			run := harness.StartRun(b, networks.Switch(choice), "--sessions=all")
			show := func(capture string, s *summary.Summary) {
				fmt.Printf("%-8s α %s against %.3f; %s %q\n", capture, report.MeasuredAnonymity(s), s.Anonymity.Planned, s.Verdict.Result, s.Verdict.Warnings)
				if (s.Verdict.Result == summary.Leak) != strings.Contains(choice, "pooled") {
					b.Errorf("leaks: %q", s.Verdict.Leaks)
				}
			}
			s := run.Finish()
			show("sniffer", s)
			pcap, csv := stop(), filepath.Join(b.TempDir(), "tcpdump.csv")
			harness.Must(b, os.WriteFile(csv, []byte(harness.Do(b, "sniffer", "dump", pcap)), 0o644))
			for _, capture := range []string{pcap, csv} {
				harness.Do(b, "veilhop", "analyze", run.Dir, "--capture", capture)
				show(filepath.Ext(capture), harness.Summary(b, run.Dir))
			}
			b.ReportMetric(float64(s.SumRate.Measured), "cells/s")
			b.ReportMetric(float64(s.SumRate.Planned), "planned")
		})
	}
}

// BenchmarkErlang runs the switch with Erlang schedules of order 16.
func BenchmarkErlang(b *testing.B) {
	s := harness.StartRun(b, networks.Switch("covert: [M2, M4]", "schedule: {erlang: 16}"), "--sessions=all", "--duration=1500ms").Finish()
	expect(b, "erlang", s, summary.NoLeak)
	b.ReportMetric(float64(s.SumRate.Measured), "cells/s")
	b.ReportMetric(float64(s.SumRate.Planned), "planned")
}
