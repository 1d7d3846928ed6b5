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

	"github.com/veilhop/veilhop/internal/capture"
	"github.com/veilhop/veilhop/internal/config"
	"github.com/veilhop/veilhop/internal/control"
	"github.com/veilhop/veilhop/internal/experiment"
	"github.com/veilhop/veilhop/internal/folder"
	"github.com/veilhop/veilhop/internal/linkkey"
	"github.com/veilhop/veilhop/internal/pacer"
	"github.com/veilhop/veilhop/internal/peer"
	"github.com/veilhop/veilhop/internal/schedule"
	"github.com/veilhop/veilhop/internal/testbed"
	"github.com/veilhop/veilhop/internal/testnet"
	"github.com/veilhop/veilhop/pkg/wire"
)

func TestWhatTcpdumpSees(t *testing.T) {
	testbed.Need(t, "root", "tcpdump (tcpdump)", "tshark (tshark)")
	for _, covert := range []string{"[B]", "[]"} {
		stop := testbed.Tcpdump(t, "-i", "lo")
		run := testbed.StartRun(t, "rate: 1000\ndeadline: 4ms\nlinks: {S: [B], B: [D, E]}\nsessions: [{paths: [[S, B, D]]}]\ncovert: "+covert, "--duration=8s")
		s := run.Finish()
		path := stop()
		source, relay := s.Nodes["S"].Channel, s.Nodes["B"].Channel
		epochs, other := testbed.Times(t, path, relay, s.Nodes["D"].Channel), testbed.Times(t, path, relay, s.Nodes["E"].Channel)
		if len(epochs) != int(s.Nodes["B"].Sent) || len(other) != len(epochs) || s.Nodes["E"].DataIn > 0 {
			t.Errorf("of %d cells, D got %d and E %d", s.Nodes["B"].Sent, len(epochs), len(other))
		}
		checkBytes(t, path, source, relay)
		sigma, lag := testbed.Correlation(testbed.Times(t, path, source, relay), epochs, 4*time.Millisecond)
		t.Logf("covert %s: %.1f σ at %v, KS distance %.3f", covert, sigma, lag, testbed.FromExponential(epochs))
		if covert == "[]" && sigma < 50 || covert != "[]" && (sigma > 5 || testbed.FromExponential(epochs) > 0.03) {
			t.Fail()
		}
		for reader, args := range map[string][]string{"tcpdump": {"-q"}, "tshark": {"-T", "fields", "-e", "udp.length"}} {
			out := testbed.Do(t, reader, append(args, "-n", "-c", "5", "-r", filepath.Join(run.Dir, folder.Capture))...)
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
	run := testbed.StartRun(t, single, "--forever")
	relay, stranger := run.Node("b"), testbed.Socket(t, testbed.FreeAddress(t))
	channel := netip.MustParseAddrPort(relay.Channel)
	for i := range 2000 {
		_, err := stranger.WriteToUDPAddrPort(make([]byte, i), channel)
		testbed.Must(t, err)
		time.Sleep(50 * time.Microsecond)
	}
	for protocol, port := range map[string]uint16{linkkey.Protocol: config.LinkPort, control.Protocol: config.ControlPort} {
		endpoint, err := peer.NewEndpoint(peer.NewIdentity(), testbed.Socket(t, testbed.FreeAddress(t)), protocol)
		testbed.Must(t, err)
		if conn, err := endpoint.Dial(t.Context(), netip.AddrPortFrom(channel.Addr(), channel.Port()+port), run.Node("s").Neighbours[0].Pin); err == nil {
			<-conn.Context().Done()
		}
		endpoint.Close()
	}
	page := testbed.Scrape(relay.Metrics)
	if page.Sum("veilhop_peers_refused_total", "link") != 1 || page.Sum("veilhop_peers_refused_total", "control") != 1 {
		t.Errorf("refusals:\n%s", page)
	}
	s := run.Interrupt()
	log, err := os.ReadFile(filepath.Join(run.Dir, folder.Logs, "b.log"))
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
	file, rng := testnet.Parse(t, single), rand.New(rand.NewPCG(1, 1))
	e, err := experiment.New(file, 1, duration, rng)
	testbed.Must(t, err)
	e.Dir = t.TempDir()
	testbed.Must(t, folder.Claim(e.Dir, file.Source))
	for _, node := range e.Nodes {
		e.Facts.Channels[node.Name] = testbed.FreeAddress(t)
	}
	tap, source := testbed.FreeAddress(t), testbed.Socket(t, e.Facts.Channels["S"])
	sniffer := testbed.Start(t, "sniffer", "record", "--listen", tap.String(), "--out", filepath.Join(e.Dir, folder.Capture)).Await("started")
	testbed.StartHelper(t, "naive relay", e.Facts.Channels["B"].String(), tap.String()).Await("started")
	start, clock := time.Now(), pacer.NewHost()
	for epochs := schedule.New(schedule.Poisson, 1000, 0, rng); epochs.Epoch() < duration; epochs.Advance() {
		clock.SleepUntil(epochs.Epoch())
		for _, to := range []netip.AddrPort{tap, e.Facts.Channels["B"]} {
			_, err := source.WriteToUDPAddrPort(make([]byte, wire.CellSize), to)
			testbed.Must(t, err)
		}
	}
	sniffer.Stop()
	outcome, err := e.Next()
	testbed.Must(t, err)
	e.Ran(outcome, start, start.Add(duration))
	testbed.Must(t, e.Save("loopback"))
	testbed.Start(t, "veilhop", "analyze", e.Dir, "--fail-on-leak").Fail("LEAK", "B follows S at a lag of")
	t.Log(testbed.Summary(t, e.Dir).Verdict.Leaks)
}
