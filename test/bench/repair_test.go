//go:build linux

package bench

import (
	"bytes"
	"crypto/rand"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/test/harness"
	"github.com/veilhop/veilhop/test/networks"
)

// BenchmarkResidualLoss runs the default code at 10 % and 20 % raw loss.
func BenchmarkResidualLoss(b *testing.B) {
	for _, deadline := range []string{"9ms", "4ms"} {
		b.Run(deadline, func(b *testing.B) {
			flow := harness.StartRun(b, networks.Single(1000, "deadline: "+deadline, "covert: [B]", "fec: on"), "--duration=2m").Finish().Flows[0]
			b.ReportMetric(float64(100*flow.Loss), "%-raw")
			b.ReportMetric(100*flow.Stream.ResidualLoss, "%-residual")
			b.ReportMetric(float64(flow.Stream.Decoded), "datagrams")
		})
	}
}

// BenchmarkFile sends 50 MB through covert relays with CΔ = 10. It times the whole
// transfer, and compares it with the planned C(1−ε) at 1280 bytes to a cell.
func BenchmarkFile(b *testing.B) {
	const rate, payload = 1000, 1280
	content, path := make([]byte, 50e6), filepath.Join(b.TempDir(), "file")
	rand.Read(content)
	harness.Must(b, os.WriteFile(path, content, 0o644))
	for _, relays := range [][]string{{"B"}, {"B", "C"}} {
		b.Run(strings.Join(relays, "+"), func(b *testing.B) {
			listen, deliver, inbox := harness.FreeAddress(b), harness.FreeAddress(b), b.TempDir()
			run := harness.StartRun(b, harness.Tunnel(listen, deliver, relays, "rate: 1000", "deadline: 10ms", "covert: ["+strings.Join(relays, ", ")+"]"), "--duration=5m")
			receiver := harness.Start(b, "veilhop", "receive", "--listen", deliver.String(), "--dir", inbox).Await("waiting")
			start := time.Now()
			harness.Start(b, "veilhop", "send", path, "--to", listen.String())
			receiver.Succeed()
			goodput := float64(len(content)) / time.Since(start).Seconds()
			if got, err := os.ReadFile(filepath.Join(inbox, "file")); err != nil || !bytes.Equal(got, content) {
				b.Fatalf("the file differs: %v", err)
			}
			b.ReportMetric(goodput/1e6, "MB/s")
			b.ReportMetric(100*goodput/payload/(rate*(1-float64(run.Interrupt().Flows[0].PlannedLoss))), "%-of-plan")
		})
	}
}
