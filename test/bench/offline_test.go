//go:build linux

package bench

import (
	"cmp"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/veilhop/veilhop/test/harness"
	"github.com/veilhop/veilhop/test/networks"
)

// timeCommand reports the time and the peak memory of a veilhop command. Linux
// starts that peak at the size of this process, so run these benchmarks alone.
func timeCommand(b *testing.B, program string, args ...string) {
	start := time.Now()
	command := harness.Start(b, program, args...)
	command.Succeed()
	b.ReportMetric(time.Since(start).Seconds(), "s")
	b.ReportMetric(float64(command.ProcessState.SysUsage().(*syscall.Rusage).Maxrss)/1024, "MiB")
}

// BenchmarkOfflinePlan plans the 4×4 and the 6×6 switch.
func BenchmarkOfflinePlan(b *testing.B) {
	for name, relays := range map[string]int{"4x4": 2, "6x6": 3} {
		b.Run(name, func(b *testing.B) {
			timeCommand(b, "veilhop", "plan", harness.File(b, networks.WideSwitch(relays, "anonymity: 0.8")))
		})
	}
}

// BenchmarkOfflineAnalysis analyzes the switch, from its capture file to its report.
func BenchmarkOfflineAnalysis(b *testing.B) {
	for _, duration := range []string{"14s", "140s"} {
		b.Run(duration, func(b *testing.B) {
			dir := filepath.Join(b.TempDir(), "run")
			harness.Do(b, "veilhop", "simulate", harness.File(b, networks.Switch("covert: [M2, M4]")), "--out", dir, "--sessions=all", "--seed=1", "--duration", duration)
			timeCommand(b, "veilhop", "analyze", dir)
			packets := 0.0
			for _, node := range harness.Summary(b, dir).Nodes {
				packets += float64(node.Sent)
			}
			b.ReportMetric(packets, "packets")
		})
	}
}

// BenchmarkOfflineBackbone analyzes 400 sessions of a covered backbone, and does so with the
// veilhop that VEILHOP_BASELINE names too.
func BenchmarkOfflineBackbone(b *testing.B) {
	dir := filepath.Join(b.TempDir(), "run")
	programs := map[string]string{"this": "veilhop", "baseline": os.Getenv("VEILHOP_BASELINE")}
	harness.Do(b, cmp.Or(programs["baseline"], "veilhop"), "simulate", harness.File(b, backbone(b, 40, 200, "20ms", "0.8")), "--out", dir, "--sessions=400", "--duration=1s", "--seed=1")
	for name, program := range programs {
		if program != "" {
			b.Run(name, func(b *testing.B) { timeCommand(b, program, "analyze", dir, "--require-clean") })
		}
	}
}
