//go:build linux

package live

import (
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/capture"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/harness"
)

const deliveredTotal = "veilhop_cells_delivered_total"

// awaitMore waits until a daemon's metric has grown.
func awaitMore(t *testing.T, timeout time.Duration, address, metric string, by float64) {
	t.Helper()
	before := harness.Scrape(address).Sum(metric)
	harness.Eventually(t, timeout, "more "+metric, func() bool { return harness.Scrape(address).Sum(metric) >= before+by })
}

func TestAKilledRelayRejoins(t *testing.T) {
	run := harness.StartRun(t, single, "--forever")
	destination := run.Node("d").Metrics
	for _, slug := range []string{"b", "s"} {
		awaitMore(t, 5*time.Second, destination, deliveredTotal, 100)
		harness.Must(t, syscall.Kill(run.Pid(slug), syscall.SIGKILL))
		killed := time.Now()
		time.Sleep(50 * time.Millisecond)
		awaitMore(t, 2*time.Second, destination, deliveredTotal, 10)
		t.Logf("%s rejoined after %v", slug, time.Since(killed))
	}
	run.Interrupt()
	run.Await("B restarted during the run")
}

func TestCellsFromBeforeARestartAreRejected(t *testing.T) {
	run := harness.StartRun(t, single, "--forever")
	source, relay := run.Node("s"), run.Node("b")
	// With the run unable to restart it, the relay's port is free to listen on.
	run.Signal(syscall.SIGSTOP)
	harness.Must(t, syscall.Kill(run.Pid("b"), syscall.SIGKILL))
	time.Sleep(100 * time.Millisecond)
	ear := harness.Socket(t, netip.MustParseAddrPort(relay.Channel))
	harness.Must(t, ear.SetReadDeadline(time.Now().Add(5*time.Second)))
	recorded := make([][]byte, 50)
	for i := range recorded {
		recorded[i] = make([]byte, 1400)
		_, err := ear.Read(recorded[i])
		harness.Must(t, err)
	}
	ear.Close()
	run.Signal(syscall.SIGCONT)
	awaitMore(t, 5*time.Second, run.Node("d").Metrics, deliveredTotal, 100)

	// In the same way, the test takes the source's address.
	run.Signal(syscall.SIGSTOP)
	harness.Must(t, syscall.Kill(run.Pid("s"), syscall.SIGKILL))
	time.Sleep(200 * time.Millisecond)
	mouth, before := harness.Socket(t, netip.MustParseAddrPort(source.Channel)), harness.Scrape(relay.Metrics)
	newest := slices.Concat([]byte{0xff}, recorded[0][1:]) // a forgery whose counter passes the window
	for _, cell := range append(recorded, newest, newest[:1399]) {
		_, err := mouth.WriteToUDPAddrPort(cell, netip.MustParseAddrPort(relay.Channel))
		harness.Must(t, err)
	}
	time.Sleep(200 * time.Millisecond)
	after := harness.Scrape(relay.Metrics)
	grown := func(metric string) float64 { return after.Sum(metric) - before.Sum(metric) }
	if rejected, accepted := grown("veilhop_cells_rejected_total"), grown("veilhop_cells_received_total"); rejected != 52 || accepted != 0 {
		t.Errorf("%v rejected and %v accepted", rejected, accepted)
	}
	mouth.Close()
}

func TestAPausedRelayNeitherBurstsNorSendsStaleData(t *testing.T) {
	run := harness.StartRun(t, single, "--duration=3s")
	pid := run.Pid("b")
	time.Sleep(500 * time.Millisecond)
	harness.Must(t, syscall.Kill(pid, syscall.SIGSTOP))
	time.Sleep(time.Second)
	resumed := time.Now().UnixNano()
	harness.Must(t, syscall.Kill(pid, syscall.SIGCONT))
	relay := run.Finish().Nodes["B"]
	after := harness.Between(harness.Times(t, filepath.Join(run.Dir, runfolder.CaptureFile), relay.Channel, netip.AddrPort{}), resumed, 1<<62)
	if burst := len(harness.Between(after, after[0], after[0]+20e6)); burst > 50 || relay.MaxDelay > 0.004 || relay.SkippedEpochs < 800 {
		t.Errorf("%d cells in the first 20 ms; %+v", burst, relay)
	}
}

func TestAKilledSnifferLeavesAReadableCapture(t *testing.T) {
	run := harness.StartRun(t, single, "--duration=1m")
	time.Sleep(time.Second)
	harness.Must(t, syscall.Kill(run.Children("record")[0], syscall.SIGKILL))
	run.Fail("the sniffer stopped (signal: killed)", "report:")
	if stats, err := capture.ReadFile(filepath.Join(run.Dir, runfolder.CaptureFile), func(*capture.Packet) {}); err != nil || stats.Packets < 1000 {
		t.Errorf("%+v, %v", stats, err)
	}
}

func TestAFullDiskLeavesAReadableCapture(t *testing.T) {
	harness.Need(t, "root")
	dir := t.TempDir()
	harness.Must(t, syscall.Mount("tmpfs", dir, "tmpfs", 0, "size=4500k"))
	t.Cleanup(func() { harness.Must(t, syscall.Unmount(dir, syscall.MNT_DETACH)) })
	harness.Start(t, "veilhop", "run", harness.File(t, single), "--out", dir, "--duration=1m").Fail("the disk is full", "readable up to this point", "report: ")
	if stats, err := capture.ReadFile(filepath.Join(dir, runfolder.CaptureFile), func(*capture.Packet) {}); err != nil || stats.Packets < 1000 {
		t.Errorf("%+v, %v", stats, err)
	}
	// The sniffer's last buffer is lost. If that is a long one, the verdict must name the gap.
	s := harness.Summary(t, dir)
	if v := s.Verdict; s.Flows[0].Delivered < 400 || v.Result != summary.NoLeak && (len(v.Missing) != 1 || !strings.Contains(v.Missing[0], "truncated")) {
		t.Errorf("the results were lost: %+v, %+v", s.Flows, v)
	}
}
