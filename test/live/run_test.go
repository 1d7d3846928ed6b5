//go:build linux

// Package live tests the real programs over real sockets, one test at a time.
// The bounds leave room for a noisy machine with two cores.
package live

import (
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/capture"
	"github.com/veilhop/veilhop/internal/model/match"
	"github.com/veilhop/veilhop/internal/node/pacer"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/harness"
	"github.com/veilhop/veilhop/test/networks"
)

func TestMain(m *testing.M) {
	os.Exit(harness.Main(m, map[string]func([]string) error{"naive relay": naiveRelay}))
}

const single = "rate: 1000\ndeadline: 4ms\nlinks: {S: [B], B: [D]}\nsessions: [{paths: [[S, B, D]]}]\ncovert: [B]\n"

// checkBooks requires that no cell went missing on the way.
func checkBooks(t *testing.T, s *summary.Summary) {
	t.Helper()
	for name, n := range s.Nodes {
		if n.DataIn != n.Relayed+n.Delivered+n.DeadlineDrops+n.QueueDrops+n.SessionDrops || n.Rejected+n.SocketDrops > 0 {
			t.Errorf("%s: %+v", name, n)
		}
	}
}

func TestSingleRelay(t *testing.T) {
	run := harness.StartRun(t, networks.Single(500, "rate: 1000, deadline: 4ms", "covert: [B]"), "--duration=8s", "--rekey=1s")
	page := harness.Metrics("")
	harness.Eventually(t, 7*time.Second, "the keys to change", func() bool {
		time.Sleep(500 * time.Millisecond)
		page = harness.Scrape(run.Node("b").Metrics)
		return page.Sum("veilhop_link_keys_total") >= 6
	})
	s := run.Finish()
	checkBooks(t, s)
	source, relay, destination := s.Nodes["S"], s.Nodes["B"], s.Nodes["D"]
	if relay.DataIn != source.Sent || destination.DataIn != relay.Relayed || destination.Sent != 0 || relay.Unopened+destination.Unopened > 0 {
		t.Errorf("cells were lost while keys changed: %+v", s.Nodes)
	}
	harness.Near(t, "loss", relay.Loss, 0.0726, 0.035)
	harness.Near(t, "mean delay", relay.MeanDelay, 0.001374, 0.0002)
	if relay.MaxDelay > 0.004 || s.Verdict.Result != summary.NoLeak || s.Anonymity != nil {
		t.Errorf("max delay %v, %+v", relay.MaxDelay, s.Verdict)
	}
	stats, err := capture.ReadFile(filepath.Join(run.Dir, runfolder.CaptureFile), func(*capture.Packet) {})
	if err != nil || uint64(stats.Packets) != source.Sent+relay.Sent {
		t.Errorf("the sniffer has %+v of %d cells: %v", stats, source.Sent+relay.Sent, err)
	}
	keys, _ := fs.Glob(os.DirFS(run.Dir), "deployment/nodes/*/key.pem")
	for _, key := range keys {
		if info, err := os.Stat(filepath.Join(run.Dir, key)); err != nil || info.Mode() != 0o600 || len(keys) != 3 {
			t.Errorf("%s of %d keys: %v, %v", key, len(keys), info, err)
		}
	}
}

func TestSlowPriorityAndMeanDelay(t *testing.T) {
	s := harness.StartRun(t, networks.TwoSources(600, 600, "rate: 1000, mean_delay: 3ms, priority: [S2, S1]"), "--duration=6s").Finish()
	checkBooks(t, s)
	for _, flow := range s.Flows {
		harness.Near(t, "loss of "+flow.Path[0], flow.Loss, flow.PlannedLoss, 0.08)
	}
	harness.Near(t, "mean delay", s.Nodes["B"].MeanDelay, 0.003, 0.0004)
}

// checkSwitch takes a run of all 24 sessions.
func checkSwitch(t *testing.T, s *summary.Summary) {
	t.Helper()
	checkBooks(t, s)
	harness.Near(t, "anonymity", s.Anonymity.Measured, s.Anonymity.Planned, 0.05)
	loss, planned := 0.0, 0.0
	for _, name := range []string{"M1", "M2", "M3", "M4"} {
		loss, planned = loss+float64(s.Nodes[name].Loss)/4, planned+float64(s.Nodes[name].PlannedLoss)/4
	}
	harness.Near(t, "the relays' loss", loss, planned, 0.02)
	if t.Logf("α %.3f of %.3f, loss %.3f of %.3f", s.Anonymity.Measured, s.Anonymity.Planned, loss, planned); s.Sessions != 24 || s.Verdict.Result != summary.NoLeak {
		t.Errorf("%d sessions: %+v", s.Sessions, s.Verdict)
	}
}

func TestSlowRelaysChangeModeWhileRunning(t *testing.T) {
	run := harness.StartRun(t, networks.Switch("anonymity: 0.8"), "--sessions=all", "--duration=500ms")
	pid := run.Pid("m1")
	run.Await("session 2")
	if run.Pid("m1") != pid {
		t.Error("a change of session restarted a relay")
	}
	s := run.Finish()
	checkBooks(t, s)
	harness.Near(t, "sum-rate", s.SumRate.Measured/s.SumRate.Planned, 1, 0.08)
	harness.Near(t, "anonymity", s.Anonymity.Measured, 0.8, 0.15)
	if covert := s.Nodes["M1"].Covert; covert == 0 || covert == 1 || s.Verdict.Result != summary.NoLeak {
		t.Errorf("M1 was covert for %v of the time; %+v", covert, s.Verdict)
	}
}

func TestTwoRunsCoexistAndCtrlCKeepsResults(t *testing.T) {
	first, second := harness.StartRun(t, single, "--duration=1h"), harness.StartRun(t, single, "--forever", "--ipv6")
	time.Sleep(time.Second)
	for _, run := range []*harness.Run{first, second} {
		s := run.Interrupt()
		checkBooks(t, s)
		if _, err := os.Stat(filepath.Join(run.Dir, runfolder.ReportFile)); err != nil || s.Flows[0].Delivered < 300 || len(run.Children("")) > 0 {
			t.Errorf("%v, %+v, children %v", err, s.Flows, run.Children(""))
		}
	}
}

func TestNoChildOutlivesKill(t *testing.T) {
	run := harness.StartRun(t, single, "--sessions=1000", "--duration=200ms")
	time.Sleep(3 * time.Second)
	if children := run.Children(""); len(children) != 4 {
		t.Fatalf("children: %v", children)
	}
	harness.Must(t, syscall.Kill(run.Pid("d"), syscall.SIGSTOP)) // even one that cannot react
	run.Signal(syscall.SIGKILL)
	harness.Eventually(t, 5*time.Second, "the children to end", func() bool { return len(run.Children("")) == 0 })
	harness.Do(t, "veilhop", "analyze", run.Dir)
	if s := harness.Summary(t, run.Dir); s.Sessions < 5 {
		t.Errorf("%d sessions were kept", s.Sessions)
	}
}

func TestSlowAnEndlessRunRotatesItsCapture(t *testing.T) {
	run := harness.StartRun(t, networks.Single(4000, "deadline: 4ms", "covert: [B]"), "--forever", "--max-capture=1MiB")
	time.Sleep(3 * time.Second)
	s, size := run.Interrupt(), int64(0)
	files := capture.Files(filepath.Join(run.Dir, runfolder.CaptureFile))
	for _, file := range files {
		info, err := os.Stat(file)
		harness.Must(t, err)
		size += info.Size()
	}
	if size > 1<<20 || len(files) < 7 || len(s.Verdict.Captures) != len(files) || s.Verdict.Result != summary.NoLeak {
		t.Errorf("%d bytes in %d files; %+v", size, len(files), s.Verdict)
	}
}

func TestAnOverloadedHostSaysSo(t *testing.T) {
	s := harness.StartRun(t, networks.Single(1e6, "deadline: 1ms", "covert: [B]"), "--duration=300ms").Finish()
	if !strings.Contains(fmt.Sprint(s.Warnings), "could not keep the schedule") {
		t.Errorf("warnings: %q", s.Warnings)
	}
}

// A relay's loss is held to the epochs that it really had, so that only the time which it loses is left to measure.
func TestSlowAShortDeadlineLosesLittleOfItsTime(t *testing.T) {
	const deadline = time.Millisecond
	run := harness.StartRun(t, networks.Single(800, "deadline: 1ms", "covert: [B]"), "--duration=20s")
	s, path := run.Finish(), filepath.Join(run.Dir, runfolder.CaptureFile)
	arrivals := harness.Times(t, path, s.Nodes["S"].Channel, netip.AddrPort{})
	epochs := harness.Times(t, path, s.Nodes["B"].Channel, netip.AddrPort{})
	relayedWithin := func(deadline time.Duration) (cells uint64) {
		queue, waiting := match.NewQueue(match.Strict(deadline), func(struct{}) {}), arrivals
		for _, epoch := range epochs {
			for ; len(waiting) > 0 && waiting[0] <= epoch; waiting = waiting[1:] {
				queue.Push(struct{}{}, 0, time.Duration(waiting[0]))
			}
			if _, ok := queue.Next(time.Duration(epoch)); ok {
				cells++
			}
		}
		return cells
	}
	var lost time.Duration
	for relayedWithin(deadline-lost) > s.Nodes["B"].Relayed {
		lost += time.Microsecond
	}
	costs, err := pacer.Calibrate()
	harness.Must(t, err)
	turnaround := costs.Budgets().Turnaround(deadline, 0, 800, 800, 2)
	t.Logf("the relay lost %v of its deadline, and its turnaround is %v", lost, turnaround)
	if lost > 2*turnaround || s.Nodes["B"].MaxDelay > deadline.Seconds() || !strings.Contains(fmt.Sprint(s.Warnings), "of their deadline to read and send") {
		t.Errorf("%+v, %q", s.Nodes["B"], s.Warnings)
	}
}
