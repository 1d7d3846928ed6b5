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

func TestWhatTcpdumpSees(t *testing.T) {
	harness.Need(t, "root", "tcpdump (tcpdump)", "tshark (tshark)")
	for left, repeats := []string{"[B]", "[]"}, 2; len(left) > 0; {
		covert, stop := left[0], harness.Tcpdump(t, "-i", "lo")
		run := harness.StartRun(t, "rate: 1000\ndeadline: 4ms\nlinks: {S: [B], B: [D, E]}\nsessions: [{paths: [[S, B, D]]}]\ncovert: "+covert, "--duration=8s")
		s := run.Finish()
		path := stop()
		source, relay := s.Nodes["S"].Channel, s.Nodes["B"].Channel
		epochs, other := harness.Times(t, path, relay, s.Nodes["D"].Channel), harness.Times(t, path, relay, s.Nodes["E"].Channel)
		if len(epochs) != int(s.Nodes["B"].Sent) || len(other) != len(epochs) || s.Nodes["E"].DataIn > 0 {
			t.Errorf("of %d cells, D got %d and E %d", s.Nodes["B"].Sent, len(epochs), len(other))
		}
		checkBytes(t, path, source, relay)
		sigma, lag := harness.Correlation(harness.Times(t, path, source, relay), epochs, 4*time.Millisecond)
		t.Logf("covert %s: %.1f σ at %v, KS distance %.3f", covert, sigma, lag, harness.FromExponential(epochs))
		// A hypervisor can put both cores on one for a while. The nodes then keep out of each other's
		// way, which is a deficit of coincidences and then an excess. A fault would show again.
		if c := s.Verdict.Coupling; covert != "[]" && sigma > 5 && c != nil && c.Share < 0 && repeats > 0 {
			repeats--
			continue
		}
		if left = left[1:]; covert == "[]" && sigma < 50 || covert != "[]" && (sigma > 5 || harness.FromExponential(epochs) > 0.03) {
			t.Fail()
		}
		for reader, args := range map[string][]string{"tcpdump": {"-q"}, "tshark": {"-T", "fields", "-e", "udp.length"}} {
			out := harness.Do(t, reader, append(args, "-n", "-c", "5", "-r", filepath.Join(run.Dir, runfolder.CaptureFile))...)
			if strings.Count(out, "length 1400\n")+strings.Count(out, "1408\n") != 5 {
				t.Errorf("%s reads the sniffer's capture as:\n%s", reader, out)
			}
		}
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

func TestANaiveRelayIsFlagged(t *testing.T) {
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
