//go:build linux

package bench

import (
	"fmt"
	"testing"

	"github.com/veilhop/veilhop/internal/eavesdrop/attacker"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/harness"
	"github.com/veilhop/veilhop/test/networks"
)

// BenchmarkTickedWhole runs a covert relay at 200,000 cells/s with ticks twenty times, in batches
// of five. The analysis must find every channel whole, no offset and no visible link.
func BenchmarkTickedWhole(b *testing.B) {
	const batches, runs = 4, 5
	for batch := range batches {
		b.Run(fmt.Sprint("batch", batch+1), func(b *testing.B) {
			least := 1.0
			for range runs {
				least = min(least, runTicked(b))
			}
			b.ReportMetric(100*least, "least-%-found")
		})
	}
}

// runTicked returns the least share of a node's cells that the analysis found.
func runTicked(b *testing.B) (least float64) {
	// whole leaves room for the cells around a stall of the host, which the analysis cuts out.
	const whole = 0.99
	network := networks.Single(200_000, "deadline: 10ms", "covert: [B]", "tick: 500us")
	run := harness.StartRun(b, network, "--duration=4s")
	s := run.Finish()
	result, err := runfolder.Read[attacker.Result](run.Dir, runfolder.AnalysisFile)
	harness.Must(b, err)
	if len(result.Channels) != 2 || len(result.Links) > 0 {
		b.Errorf("got %d channels and the links %+v; want S and B, and no link", len(result.Channels), result.Links)
	}
	least = 1
	for _, c := range result.Channels {
		sent := s.Nodes[c.Node].Sent
		share := float64(c.Epochs) / float64(sent)
		least = min(least, share)
		fmt.Printf("%s: %d of %d cells; ", c.Node, c.Epochs, sent)
		if share < whole || share > 1 {
			b.Errorf("the analysis has %d of the %d cells of %s", c.Epochs, sent, c.Node)
		}
		if c.Offset != 0 || c.Drift != 0 {
			b.Errorf("%s is %g s and %g ppm ahead", c.Node, c.Offset, c.Drift)
		}
	}
	fmt.Printf("stalled for %.3f s; %s %q\n", result.Stalled, s.Verdict.Result, s.Verdict.Missing)
	if s.Verdict.Result == summary.Leak {
		b.Errorf("an honest relay is said to leak: %q", s.Verdict.Leaks)
	}
	return least
}
