//go:build linux

package bench

import (
	"crypto/sha256"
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

// BenchmarkLoad runs a graph live with cover: auto, and then plants a leak. With demands it has 20 flows.
func BenchmarkLoad(b *testing.B) {
	network := networks.Mesh(24, 200, "20ms", "cover: auto", "anonymity: 0.7")
	if graph := os.Getenv("VEILHOP_GRAPH"); graph != "" {
		network = harness.Do(b, "sh", "-c", `veilhop import "$0" --anonymity 0.7 2>/dev/null`, graph)
	}
	if strings.Contains(network, "demands:") {
		network = strings.NewReplacer("pairs: 1", "pairs: 20", "anonymity: 0.7", "anonymity: 0.9").Replace(network)
	}
	r := recorded(b, fmt.Sprintf("load%x", sha256.Sum224([]byte(network))), network, "--sessions=80", "--duration=1500ms", "--record=all")
	s := r.Summary
	report.PrintAnswer(os.Stdout, s)
	harness.Near(b, "the price over the plan's", s.Price.Measured/s.Price.Planned, 1, 0.05)
	harness.Near(b, "the sum-rate over the plan's", s.SumRate.Measured/s.SumRate.Planned, 1, 0.05)
	if a := s.Anonymity; s.Verdict.Result != summary.NoLeak || a.Planned < a.Low || a.Planned > a.High {
		b.Fail()
	}
	for name, fault := range map[string]trials.Fault{"1 % within 50 µs": trials.Move(0.01, 50*time.Microsecond), "3 % within 1 ms": trials.Move(0.03, time.Millisecond)} {
		j := r.AtRelays(b, fault).Judge(b)
		if fmt.Printf("%s: %s, α = %.3f\n", name, j.Verdict.Result, j.Anonymity.Measured); j.Verdict.Result != summary.Leak {
			b.Fail()
		}
	}
}
