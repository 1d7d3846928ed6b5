//go:build linux

package live

import (
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/capture"
	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/node/control"
	"github.com/veilhop/veilhop/internal/node/linkkey"
	"github.com/veilhop/veilhop/internal/node/pacer"
	"github.com/veilhop/veilhop/internal/node/peer"
	"github.com/veilhop/veilhop/internal/node/settings"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/pkg/wire"
	"github.com/veilhop/veilhop/test/harness"
	"github.com/veilhop/veilhop/test/networks"
)

// chance is the contrast that an honest relay exceeds once in about 200,000 runs.
const chance = 5

// heardByTcpdump is the times of a relay, of its source, and of that source's twin on another path.
type heardByTcpdump struct {
	source, twin, epochs []int64
	dir                  string
}

// runUnderTcpdump also checks what holds for every relay: each neighbour gets each cell, and no bytes link the hops.
func runUnderTcpdump(t *testing.T, keys, duration string) heardByTcpdump {
	const network = "rate: 1000\nlinks: {S: [B], B: [D, E], X: [Y]}\nsessions: [{paths: [[S, B, D], [X, Y]]}]\n"
	stop := harness.Tcpdump(t, "-i", "lo")
	run := harness.StartRun(t, network+keys, "--duration="+duration)
	nodes := run.Finish().Nodes
	path := stop()
	times := func(from, to string) []int64 { return harness.Times(t, path, nodes[from].Channel, nodes[to].Channel) }
	heard := heardByTcpdump{source: times("S", "B"), twin: times("X", "Y"), epochs: times("B", "D"), dir: run.Dir}
	if other := times("B", "E"); len(heard.epochs) != int(nodes["B"].Sent) || len(other) != len(heard.epochs) || nodes["E"].DataIn > 0 {
		t.Errorf("of %d cells, D got %d and E %d", nodes["B"].Sent, len(heard.epochs), len(other))
	}
	checkBytes(t, path, nodes["S"].Channel, nodes["B"].Channel)
	return heard
}

// checkUnlinked requires that the relay follows its source no more than the twin, and that a planted leak would have shown.
func (h heardByTcpdump) checkUnlinked(t *testing.T) {
	sigma, lag := harness.Contrast(h.source, h.twin, h.epochs, 4*time.Millisecond)
	planted, _ := harness.Contrast(h.source, h.twin, harness.Triggered(h.source, h.epochs), 4*time.Millisecond)
	t.Logf("%.1f σ at %v, and %.1f σ for the control", sigma, lag, planted)
	if sigma > chance {
		t.Error("the relay's epochs follow its source")
	}
	if planted < 2*chance {
		t.Error("control: a planted leak does not show")
	}
}

func TestSlowWhatTcpdumpSees(t *testing.T) {
	harness.Need(t, "root", "tcpdump (tcpdump)", "tshark (tshark)")
	covert := runUnderTcpdump(t, "deadline: 4ms\ncovert: [B]", "3s")
	covert.checkUnlinked(t)
	for reader, args := range map[string][]string{"tcpdump": {"-q"}, "tshark": {"-T", "fields", "-e", "udp.length"}} {
		out := harness.Do(t, reader, append(args, "-n", "-c", "5", "-r", filepath.Join(covert.dir, runfolder.CaptureFile))...)
		if strings.Count(out, "length 1400\n")+strings.Count(out, "1408\n") != 5 {
			t.Errorf("%s reads the sniffer's capture as:\n%s", reader, out)
		}
	}

	visible := runUnderTcpdump(t, "deadline: 4ms\ncovert: []", "2s")
	contrast, _ := harness.Contrast(visible.source, visible.twin, visible.epochs, 4*time.Millisecond)
	correlation, _ := harness.Correlation(visible.source, visible.epochs, 4*time.Millisecond)
	t.Logf("a visible relay has a contrast of %.1f σ, and a correlation of %.1f σ", contrast, correlation)
	if contrast < 2*chance || correlation < 50 {
		t.Error("control: a visible relay cannot be followed")
	}
}

// With the short deadline, the relay reads once more just before each epoch.
func TestSlowTcpdumpSeesPoissonEpochs(t *testing.T) {
	harness.Need(t, "root", "tcpdump (tcpdump)")
	for _, deadline := range []string{"4ms", "1ms"} {
		t.Run(deadline, func(t *testing.T) {
			heard := runUnderTcpdump(t, "covert: [B]\ndeadline: "+deadline, "15s")
			heard.checkUnlinked(t)
			harness.Near(t, "the KS distance from exponential gaps", harness.FromExponential(heard.epochs), 0, 0.03)
		})
	}
}

// checkBytes looks for eight bytes that a source's cell shares with a relay's, at
// any offset. As a control, it must find each copy of the source's own cells.
func checkBytes(t *testing.T, path string, source, relay netip.AddrPort) {
	seen, linked, copies := map[[8]byte]bool{}, 0, 0
	_, err := capture.ReadFile(path, func(p *capture.Packet) {
		if p.From != source && p.From != relay {
			return
		} else if len(p.Payload) != wire.CellSize {
			t.Fatalf("a cell of %d bytes", len(p.Payload))
		}
		if p.From == source && seen[[8]byte(p.Payload[8:])] {
			copies++
		}
		for i := 0; i+8 <= len(p.Payload); i++ {
			if word := [8]byte(p.Payload[i:]); p.From == source && i%64 <= 8 && i%8 == 0 {
				seen[word] = true
			} else if p.From == relay && seen[word] {
				linked++
			}
		}
	})
	if err != nil || linked > 0 || copies < 1000 {
		t.Errorf("%d words link the hops, and the control found %d copies: %v", linked, copies, err)
	}
}

func TestStrangersAreCountedAndIgnored(t *testing.T) {
	run := harness.StartRun(t, single, "--forever")
	relay, stranger := run.Node("b"), harness.Socket(t, harness.FreeAddress(t))
	channel := netip.MustParseAddrPort(relay.Channel)
	for i := range 2000 {
		_, err := stranger.WriteToUDPAddrPort(make([]byte, i), channel)
		harness.Must(t, err)
		time.Sleep(50 * time.Microsecond)
	}
	for protocol, port := range map[string]uint16{linkkey.Protocol: settings.LinkPort, control.Protocol: settings.ControlPort} {
		endpoint, err := peer.NewEndpoint(peer.NewIdentity(), harness.Socket(t, harness.FreeAddress(t)), protocol)
		harness.Must(t, err)
		if conn, err := endpoint.Dial(t.Context(), netip.AddrPortFrom(channel.Addr(), channel.Port()+port), run.Node("s").Neighbours[0].Pin); err == nil {
			<-conn.Context().Done()
		}
		endpoint.Close()
	}
	page := harness.Scrape(relay.Metrics)
	if page.Sum("veilhop_peers_refused_total", "link") != 1 || page.Sum("veilhop_peers_refused_total", "control") != 1 {
		t.Errorf("refusals:\n%s", page)
	}
	s := run.Interrupt()
	log, err := os.ReadFile(filepath.Join(run.Dir, runfolder.LogsDir, "b.log"))
	if b := s.Nodes["B"]; err != nil || b.Rejected != 2000 || b.DataIn != s.Nodes["S"].Sent || strings.Count(string(log), "rejected") > 2 {
		t.Errorf("%+v\n%s", b, log)
	}
}

// naiveRelay is the obvious design, which leaks: an arrival wakes the runtime,
// which then fires the overdue timer. It stops by itself.
func naiveRelay(args []string) error {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.MustParseAddrPort(args[0])))
	if err != nil {
		return err
	}
	go func() {
		for buffer := make([]byte, wire.CellSize); ; {
			if _, err := conn.Read(buffer); err != nil {
				return
			}
		}
	}()
	fmt.Println("started")
	for start, epoch := time.Now(), time.Duration(0); err == nil && epoch < time.Minute; epoch += time.Duration(rand.ExpFloat64() * float64(time.Millisecond)) {
		time.Sleep(epoch - time.Since(start))
		_, err = conn.WriteToUDPAddrPort(make([]byte, wire.CellSize), netip.MustParseAddrPort(args[1]))
	}
	return err
}

func TestSlowANaiveRelayIsFlagged(t *testing.T) {
	const duration = 5 * time.Second
	planned, err := experiment.Plan(t.Context(), networks.Parse(t, single), plan.Chosen, func(string, int, int) {})
	harness.Must(t, err)
	e := experiment.New(planned, experiment.Design{Count: 1, Duration: duration})
	harness.Must(t, e.Claim(t.TempDir()))
	for _, node := range e.Nodes {
		e.Facts.Channels[node.Name] = harness.FreeAddress(t)
	}
	tap, source := harness.FreeAddress(t), harness.Socket(t, e.Facts.Channels["S"])
	sniffer := harness.Start(t, "sniffer", "record", "--listen", tap.String(), "--out", filepath.Join(e.Dir, runfolder.CaptureFile)).Await("started")
	harness.StartHelper(t, "naive relay", e.Facts.Channels["B"].String(), tap.String()).Await("started")
	clock, err := pacer.NewHost()
	harness.Must(t, err)
	defer clock.Close()
	start := time.Now()
	for epochs := schedule.New(schedule.Poisson, 1000, 0, e.Random); epochs.Epoch() < duration; epochs.Advance() {
		clock.SleepUntil(epochs.Epoch())
		for _, to := range []netip.AddrPort{tap, e.Facts.Channels["B"]} {
			_, err := source.WriteToUDPAddrPort(make([]byte, wire.CellSize), to)
			harness.Must(t, err)
		}
	}
	sniffer.Stop()
	outcome, err := e.Next()
	harness.Must(t, err)
	e.Ran(outcome, public.Inside{}, start, start.Add(duration))
	harness.Must(t, e.Save("loopback"))
	harness.Start(t, "veilhop", "analyze", e.Dir, "--fail-on-leak").Fail("LEAK", "B follows S at a lag of")
	t.Log(harness.Summary(t, e.Dir).Verdict.Leaks)
}
