//go:build linux

package bench

import (
	"cmp"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/veilhop/veilhop/test/harness"
	"github.com/veilhop/veilhop/test/networks"
)

// analyzeWith returns the least processor time that a veilhop takes over a run, in seconds, of three tries.
func analyzeWith(b *testing.B, program, dir string) (least float64) {
	for range 3 {
		command := exec.CommandContext(b.Context(), program, "analyze", dir)
		harness.Must(b, command.Run())
		spent := (command.ProcessState.UserTime() + command.ProcessState.SystemTime()).Seconds()
		least = min(cmp.Or(least, spent), spent)
	}
	return least
}

// BenchmarkAnalyzing gives the processor time for runs of listed and other priors. With VEILHOP_BASELINE, that
// veilhop makes the runs, and the time is also given as a ratio to its own.
func BenchmarkAnalyzing(b *testing.B) {
	flows := func(network, count string) string { return strings.Replace(network, "pairs: 1", "pairs: "+count, 1) }
	baseline := os.Getenv("VEILHOP_BASELINE")
	for _, c := range []struct{ name, network, sessions, duration string }{
		{"switch", networks.Switch("covert: [M2, M4]"), "all", "14s"},
		{"one-flow", networks.Mesh(24, 200, "20ms", "cover: all", "anonymity: 0.8"), "200", "1s"},
		{"20-covert-flows", flows(networks.Mesh(24, 200, "20ms", "covert: all"), "20"), "60", "1500ms"},
		{"20-visible-flows", flows(networks.Mesh(24, 200, "20ms", "covert: []", "allocation: fair"), "20"), "12", "10s"},
	} {
		b.Run(c.name, func(b *testing.B) {
			dir := filepath.Join(b.TempDir(), "run")
			harness.Do(b, cmp.Or(baseline, "veilhop"), "simulate", harness.File(b, c.network), "--out", dir, "--sessions", c.sessions, "--duration", c.duration, "--seed=1")
			spent := analyzeWith(b, "veilhop", dir)
			b.ReportMetric(spent, "cpu-s")
			if baseline != "" {
				b.ReportMetric(spent/analyzeWith(b, baseline, dir), "of-baseline")
			}
		})
	}
}
