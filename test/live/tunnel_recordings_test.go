//go:build linux

package live

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/veilhop/veilhop/test/harness"
)

// The recording takes several chunks, and its file is gone before the daemons need it again.
func TestSlowARestartedDaemonGetsItsRecordingsAgain(t *testing.T) {
	csv, rng := []byte("time_us,direction,bytes\n"), rand.New(rand.NewPCG(1, 1))
	for i := range 300_000 {
		csv = fmt.Appendf(csv, "%d,%s,%d\n", 5000*i+rng.IntN(5000), []string{"out", "in"}[i%2], 1+rng.IntN(1000))
	}
	path := filepath.Join(t.TempDir(), "call.csv")
	harness.Must(t, os.WriteFile(path, csv, 0o644))
	run := harness.StartRun(t, fmt.Sprintf("rate: 500\ndeadline: 50ms\ntwo_way: true\nlinks: {S: [B], B: [D]}\nnodes: {B: {rate: 2000}}\ncovert: [B]\n"+
		"traffic: {trace: %q}\nsessions: [{replies: true, paths: [[S, B, D]]}]\n", path), "--forever")
	harness.Must(t, os.Remove(path))
	const delivered = "veilhop_messages_delivered_total"
	for slug, other := range map[string]string{"s": "d", "d": "s"} {
		awaitMore(t, 5*time.Second, run.Node(other).Metrics, delivered, 50)
		harness.Must(t, syscall.Kill(run.Pid(slug), syscall.SIGKILL))
		time.Sleep(200 * time.Millisecond) // for what was on its way
		awaitMore(t, 10*time.Second, run.Node(other).Metrics, delivered, 50)
	}
	if dropped := harness.Scrape(run.Node("s").Metrics).Sum("veilhop_messages_dropped_total"); dropped > 0 {
		t.Errorf("after its restart, the source dropped %v messages", dropped)
	}
	run.Interrupt()
}
