//go:build linux

package live

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/veilhop/veilhop/configs"
	"github.com/veilhop/veilhop/internal/eavesdrop/attacker"
	"github.com/veilhop/veilhop/internal/eavesdrop/capture"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/pkg/wire"
	"github.com/veilhop/veilhop/test/harness"
	"github.com/veilhop/veilhop/test/networks"
)

func TestSlowVariantsRunAsPlanned(t *testing.T) {
	for name, lines := range map[string]string{
		"erlang":   "covert: [B]\nschedule: {erlang: 16}",
		"periodic": "covert: [B]\nschedule: periodic",
		"links":    "covert: [B]\nlink: {delay: 20ms, jitter: 1ms, loss: 0.1}",
		"mix":      "mix: {exponential: 5ms}",
		"batch":    "mix: {batch: 10ms}",
	} {
		t.Run(name, func(t *testing.T) {
			s := harness.StartRun(t, networks.Single(500, "deadline: 8ms", lines), "--duration=3s", "--require-clean").Finish()
			checkBooks(t, s)
			harness.Near(t, "the loss", s.Flows[0].Loss, s.Flows[0].PlannedLoss, 0.06)
			if name != "periodic" { // whose delay is its phase
				harness.Near(t, "the delay over the plan's", s.MeanDelay.Measured/s.MeanDelay.Planned, 1, 0.35)
			}
		})
	}
}

func TestSlowTicksAreCountedInEveryCapture(t *testing.T) {
	harness.Need(t, "root", "tcpdump (tcpdump)", "tshark (tshark)", "zstd (zstd)", "lz4 (lz4)")
	dir := filepath.Join(t.TempDir(), "run")
	harness.Do(t, "../../scripts/capture.sh", harness.File(t, networks.Single(10000, "deadline: 10ms", "covert: [B]", "tick: 1ms")), dir, "--duration=2s")
	s, pcap := harness.Summary(t, dir), filepath.Join(dir, "tcpdump.pcap")
	checkBooks(t, s)
	if packets := len(harness.Times(t, filepath.Join(dir, runfolder.CaptureFile), s.Nodes["B"].Channel, netip.AddrPort{})); packets > 2100 {
		t.Errorf("%d packets for 2000 ticks", packets)
	}
	harness.Do(t, "sh", "-c", `cd "$0" && zstd -q tcpdump.pcap && lz4 -q tcpdump.pcap tcpdump.pcap.lz4 &&
		tshark -r tcpdump.pcap -Y udp -T fields -E header=y -e frame.time_epoch -e ip.src -e ipv6.src -e udp.srcport -e udp.dstport -e ip.dst -e udp.length >export.tsv`, dir)
	for _, file := range []string{filepath.Join(dir, runfolder.CaptureFile), pcap, pcap + ".zst", pcap + ".lz4", filepath.Join(dir, "export.tsv")} {
		harness.Do(t, "veilhop", "analyze", dir, "--capture", file, "--require-clean")
		result, err := runfolder.Read[attacker.Result](dir, runfolder.AnalysisFile)
		harness.Must(t, err)
		harness.Near(t, "the cells in "+file, float64(result.Channels[0].Epochs), float64(s.Nodes["B"].Sent), 100)
	}
}

func TestSlowCopiesOfTicksAreMergedWithoutTheirRecipients(t *testing.T) {
	harness.Need(t, "root", "tshark (tshark)")
	run := harness.StartRun(t, "{rate: 5000, deadline: 10ms, tick: 1ms, links: {S: [B], B: [D, E]}, sessions: [{paths: [[S, B, D]]}], covert: [B]}", "--duration=2s", "--net=netns")
	s := run.Finish()
	for _, export := range []string{"sniffer dump capture.pcapng", "tshark -r capture.pcapng -Y udp -T fields -E header=y -e frame.time_epoch -e ip.src -e udp.srcport -e frame.len"} {
		harness.Do(t, "sh", "-c", `cd "$0" && `+export+" >export.csv", run.Dir)
		harness.Do(t, "veilhop", "analyze", run.Dir, "--capture", filepath.Join(run.Dir, "export.csv"), "--require-clean")
		result, err := runfolder.Read[attacker.Result](run.Dir, runfolder.AnalysisFile)
		harness.Must(t, err)
		for _, channel := range result.Channels {
			harness.Near(t, channel.Node+"'s cells from "+export, float64(channel.Epochs), float64(s.Nodes[channel.Node].Sent), 100)
		}
	}
}

func TestAFullSocketCountsEveryCellOfAPacket(t *testing.T) {
	run := harness.StartRun(t, networks.Single(20000, "deadline: 10ms", "covert: [B]", "tick: 1ms"), "--duration=3s")
	harness.Must(t, syscall.Kill(run.Pid("d"), syscall.SIGSTOP))
	time.Sleep(1500 * time.Millisecond)
	harness.Must(t, syscall.Kill(run.Pid("d"), syscall.SIGCONT))
	s := run.Finish()
	if d := s.Nodes["D"]; d.SocketDrops < 5000 || d.DataIn+d.SocketDrops > s.Nodes["B"].Sent || d.DataIn+d.SocketDrops < s.Nodes["B"].Relayed {
		t.Errorf("B sent %+v, and D got %+v", s.Nodes["B"], d)
	}
}

func TestSlowTsharksFields(t *testing.T) {
	harness.Need(t, "tshark (tshark)")
	run := harness.StartRun(t, single, "--duration=1s")
	run.Finish()
	analyze := func(fields string) *harness.Process {
		export := filepath.Join(t.TempDir(), "export.txt")
		harness.Do(t, "sh", "-c", `tshark -r "$0" `+fields+` >"$1"`, filepath.Join(run.Dir, runfolder.CaptureFile), export)
		return harness.Start(t, "veilhop", "analyze", run.Dir, "--capture", export, "--require-clean")
	}
	analyze("-T fields -e frame.time_epoch -e ip.src -e udp.srcport").Succeed()
	analyze("-T fields -e frame.time_epoch -e ip.src").Fail("3 nodes send from 127.0.0.1")
	relative := analyze("-T fields -e frame.time_relative -e ip.src -e udp.srcport")
	relative.Fail("times are relative")
	_, advice, _ := strings.Cut(strings.TrimSpace(relative.Output()), "tshark -r FILE ")
	analyze(advice).Succeed()
}

func TestSlowTheTunnelExampleIsClean(t *testing.T) {
	run, _, _, _ := startTunnel(t)
	time.Sleep(4 * time.Second)
	if v := run.Interrupt().Verdict; v.Result != summary.NoLeak {
		t.Errorf("%+v", v)
	}
}

// TestSlowCoverLooksLikeARelay compares what tcpdump has of a source, a covert relay and a node that gives cover.
func TestSlowCoverLooksLikeARelay(t *testing.T) {
	harness.Need(t, "root", "tcpdump (tcpdump)")
	stop := harness.Tcpdump(t, "-i", "lo", "-s", "96")
	s := harness.StartRun(t, "rate: 1000\ndeadline: 4ms\nlinks: {S: [B, C], B: [D, C], C: [D, B], V: [D, B]}\nnodes: {V: {schedule: {erlang: 2}}}\nsessions: [{paths: [[S, B, D]]}]\ncovert: [B]\ncover: all", "--duration=5s").Finish()
	path, first := stop(), map[string]string{"S": "B", "B": "D", "C": "D", "V": "D"}
	gaps := func(name string) []float64 {
		return harness.Gaps(harness.Times(t, path, s.Nodes[name].Channel, s.Nodes[first[name]].Channel))
	}
	for name, alike := range map[string]bool{"S": true, "B": true, "V": false} { // V is the control
		if distance := stat.KolmogorovSmirnov(gaps("C"), nil, gaps(name), nil); (distance < 0.05) != alike {
			t.Errorf("the gaps of %s are %.3f from those of cover", name, distance)
		}
	}
	counters := map[[2]netip.AddrPort]uint64{}
	_, err := capture.ReadFile(path, func(p *capture.Packet) {
		if ends := [2]netip.AddrPort{p.From, p.To}; p.From == s.Nodes["B"].Channel || p.From == s.Nodes["C"].Channel || p.From == s.Nodes["S"].Channel {
			counter := binary.BigEndian.Uint64(p.Payload)
			if p.Bytes != wire.CellSize || counters[ends] != 0 && counter != counters[ends]+1 {
				t.Errorf("%v: %d bytes, and counter %d after %d", ends, p.Bytes, counter, counters[ends])
			}
			counters[ends] = counter
		}
	})
	if err != nil || len(counters) != 9 || s.Nodes["C"].Role != summary.Cover {
		t.Errorf("%d streams, %+v: %v", len(counters), s.Nodes["C"], err)
	}
}

func TestSlowTheBackboneIsTracedAndThenHidden(t *testing.T) {
	for name, most := range map[string]float64{"backbone-visible.yaml": 0.25, "backbone.yaml": 1} {
		source, err := configs.Examples.ReadFile(name)
		harness.Must(t, err)
		s := harness.StartRun(t, string(source), "--sessions=24", "--duration=700ms", "--seed=1", "--require-clean").Finish()
		checkBooks(t, s)
		harness.Near(t, "the sum-rate over the plan's", s.SumRate.Measured/s.SumRate.Planned, 1, 0.08)
		if a := s.Anonymity; strings.Contains(fmt.Sprint(s.Warnings), "began without") || a.Measured > most || a.Low > a.Planned || a.High < a.Planned {
			t.Errorf("%s: %+v against %.3f", name, a.Estimate, a.Planned)
		}
	}
}

func TestSlowNoPacketNamesTheDestination(t *testing.T) {
	harness.Need(t, "root")
	for _, net := range []string{"loopback", "netns"} {
		s := harness.StartRun(t, networks.TwoDestinations, "--sessions=150", "--duration=200ms", "--record=all", "--require-clean", "--net="+net).Finish()
		if l := s.Anonymity.Learned; l.SidePackets < 150*4*4 || l.Measured < 0.9 {
			t.Errorf("%s: %+v", net, l)
		}
	}
}

func TestSlowWireGuardThroughATunnel(t *testing.T) {
	harness.Need(t, "root", "wireguard-go (wireguard-go)", "wg (wireguard-tools)", "ping (iputils-ping)", "curl (curl)", "socat (socat)", "iperf3 (iperf3)")
	output := harness.Do(t, "../../scripts/wireguard.sh", filepath.Join(t.TempDir(), "run"), "3")
	if !regexp.MustCompile(`(?s)5 received.*hello through the tunnel.*TCP goodput: [1-9]`).MatchString(output) {
		t.Error(output)
	}
}

func TestSlowALiveSweep(t *testing.T) {
	dir := t.TempDir()
	harness.Do(t, "veilhop", "sweep", harness.File(t, single), "--out", dir, "--live", "--vary", "deadline=2ms,8ms", "--duration=1s", "--require-clean")
	if table, err := os.ReadFile(filepath.Join(dir, "results.csv")); err != nil || strings.Count(string(table), string(summary.NoLeak)) != 2 {
		t.Errorf("%s, %v", table, err)
	}
}
