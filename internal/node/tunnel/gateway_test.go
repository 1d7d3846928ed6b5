//go:build linux

package tunnel

import (
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/model/repair"
	"github.com/veilhop/veilhop/internal/model/steady"
	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/model/workload"
	"github.com/veilhop/veilhop/internal/node/control"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func socket(t *testing.T, addr netip.AddrPort) *net.UDPConn {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	return conn
}

var anyPort = netip.MustParseAddrPort("127.0.0.1:0")

func addressOf(conn *net.UDPConn) netip.AddrPort {
	return netip.MustParseAddrPort(conn.LocalAddr().String())
}

func freeAddress(t *testing.T) netip.AddrPort {
	for {
		conn := socket(t, anyPort)
		addr := addressOf(conn)
		conn.Close()
		if tryOnce(control.Port{Address: addr}) == nil {
			return addr
		}
	}
}

// A node is a gateway that the test ticks, and whose paced thread it plays.
type node struct {
	*Gateway
	t *testing.T
}

func newNode(t *testing.T) node {
	n := node{NewGateway(slog.New(slog.DiscardHandler)), t}
	t.Cleanup(n.shutDown)
	return n
}

func (n node) prepare(start time.Time, ends ...control.End) *Wiring {
	w, err := n.Prepare(&control.Part{Start: start, Ends: ends})
	must(n.t, err)
	return w
}

func (n node) begin(ends ...control.End) *Wiring {
	w := n.prepare(time.Now(), ends...)
	w.Activate()
	n.work(time.Now())
	return w
}

func (n node) work(now time.Time) {
	_, err := n.tick(now)
	must(n.t, err)
}

// carry moves one cell from a source to a destination, and reports whether there was one.
func carry(from *Wiring, source int, to *Wiring, destination int, arrival time.Duration) bool {
	payload := from.Outlet(source).Claim()
	if payload != nil {
		to.Inlet(destination).Put(arrival, payload)
		from.Outlet(source).Release()
	}
	return payload != nil
}

// flow returns both ends of a stream at 1000 cells/s, all of whose messages count.
func flow(s control.Stream) (source, destination control.End) {
	always := steady.Window{Until: steady.Endless}
	s.Code = repair.Code{Latency: 200 * time.Millisecond, Channel: repair.Channel{Rate: 1000}}
	s.Wait, s.Counting = 10*time.Second, tally.Counting{Messages: always, Exchanges: always}
	return control.End{Source: true, Stream: &s}, control.End{Stream: &s}
}

func TestAPortPassesToTheDaemonWhoseSessionRuns(t *testing.T) {
	for _, tcp := range []bool{false, true} {
		port := control.Port{Address: freeAddress(t), TCP: tcp}
		entrance, _ := flow(control.Stream{Listen: port.Address, TCP: tcp})
		first, second := newNode(t), newNode(t)
		coming := second.prepare(time.Now(), entrance)
		second.work(time.Now())
		must(t, Try(port)) // a session that has not begun holds nothing

		first.begin(entrance)
		coming.Activate()
		second.work(coming.start)
		if coming.berths[0].isOpen() {
			t.Fatal("two daemons hold the port")
		}
		first.begin()
		second.work(coming.start)
		if warnings := strings.Join(second.Warnings(), ""); !coming.berths[0].isOpen() || warnings != "" {
			t.Errorf("the port did not pass: %s", warnings)
		}
	}
}

func TestAPortOfAnotherProgramIsNamed(t *testing.T) {
	udp, tcp := freeAddress(t), freeAddress(t)
	socket(t, udp)
	listener, err := listenTCP(tcp)
	must(t, err)
	defer listener.Close()
	for _, port := range []control.Port{{Address: udp}, {Address: tcp}, {Address: tcp, TCP: true}} {
		if err := Try(port); err == nil || !strings.Contains(err.Error(), "is in use") {
			t.Errorf("%+v: %v", port, err)
		}
		n := newNode(t)
		entrance, _ := flow(control.Stream{Listen: port.Address, TCP: port.TCP})
		n.work(n.begin(entrance).start.Add(2 * handover))
		if warning := n.Warnings()[portWarning]; !strings.Contains(warning, "is in use") {
			t.Errorf("%+v: the warning is %q", port, warning)
		}
	}
}

func TestWhatIsQueuedSurvivesOnlyOnItsPath(t *testing.T) {
	const sent = 30
	for peer, want := range map[string]uint64{"D": sent, "E": 0} {
		server, client := socket(t, anyPort), socket(t, anyPort)
		tunnel := control.Stream{Peer: "D", Listen: freeAddress(t), Deliver: addressOf(server)}
		near, far := newNode(t), newNode(t)
		entrance, _ := flow(tunnel)
		near.begin(entrance)
		for i := range byte(sent) {
			_, err := client.WriteToUDPAddrPort([]byte{i, 999: 0}, tunnel.Listen)
			must(t, err)
		}
		for near.Totals().Handed < sent {
			near.work(time.Now())
		}
		tunnel.Peer = peer
		entrance, exit := flow(tunnel)
		from, to := near.begin(entrance), far.begin(exit)
		for carry(from, 0, to, 0, 0) {
			near.work(time.Now())
			far.work(time.Now())
		}
		if got, dropped := far.Totals().Delivered, near.Totals().Refused; got != want || dropped != (Drops{Abandoned: sent - want}) {
			t.Fatalf("to %s: %d arrived, and the drops are %+v", peer, got, dropped)
		}
		must(t, server.SetReadDeadline(time.Now().Add(5*time.Second)))
		for i := range byte(want) {
			var number [1]byte
			if _, err := server.Read(number[:]); err != nil || number[0] != i {
				t.Fatalf("datagram %d came in place of %d: %v", number[0], i, err)
			}
		}
	}
}

func TestAMadeUpMessageArrivesWithItsCell(t *testing.T) {
	const transit = 7 * time.Millisecond
	source, destination := flow(control.Stream{Script: control.Script{Traffic: &workload.Traffic{Every: 10 * time.Millisecond, Bytes: 100}}})
	near, far, start := newNode(t), newNode(t), time.Now().Add(time.Hour)
	from, to := near.prepare(start, source), far.prepare(start, destination)
	from.Activate()
	to.Activate()
	from.End(500 * time.Millisecond)
	to.End(500 * time.Millisecond)
	for now := time.Duration(0); now < time.Second; now += time.Millisecond {
		near.work(from.start.Add(now))
		carry(from, 0, to, 0, now+transit)
		far.work(to.start.Add(now + 10*transit))
	}
	_, sent := from.Counts(0)
	_, got := to.Counts(0)
	inWindow := sent.Entered == 49 || sent.Entered == 50 // by their phase
	if delay := got.Delays[len(got.Delays)-1]; !inWindow || got.Passed != sent.Entered || got.Bytes != 100*got.Passed || delay != transit {
		t.Errorf("%d were handed over in the window, and %d arrived with %d bytes, after up to %v", sent.Entered, got.Passed, got.Bytes, delay)
	}
}

func TestTwoSidesTakeTurns(t *testing.T) {
	library := &workload.Library{Name: "page", Recordings: []workload.Recording{{{Bytes: 100}, {Bytes: 5000, Direction: workload.Back}}}}
	script := control.Script{Traffic: &workload.Traffic{Turns: true, Timeout: time.Second, Pause: 100 * time.Millisecond}, Library: "page", Seed: 5}
	ask, asked := flow(control.Stream{Script: script})
	script.Direction = workload.Back
	answer, answered := flow(control.Stream{Script: script})
	client, server, start := newNode(t), newNode(t), time.Now().Add(time.Hour)
	if _, err := client.Prepare(&control.Part{Ends: []control.End{ask, answered}}); err == nil || !strings.Contains(err.Error(), "has not been sent") {
		t.Errorf("without the recordings: %v", err)
	}
	client.Stock([]*workload.Library{library})
	server.Stock([]*workload.Library{library})
	c, s := client.prepare(start, ask, answered), server.prepare(start, answer, asked)
	c.Activate()
	s.Activate()
	for now := time.Duration(0); now < time.Second; now += time.Millisecond {
		client.work(c.start.Add(now))
		server.work(s.start.Add(now))
		carry(c, 0, s, 1, now)
		carry(s, 0, c, 1, now)
	}
	if _, got := c.Counts(1); got.Exchanges.Finished < 8 || got.Bytes != 5000*got.Exchanges.Finished {
		t.Errorf("%+v, with %d bytes", got.Exchanges, got.Bytes)
	}
}

// A collection of garbage at a busy source, and not at an idle one, would show on the air.
func TestNoAllocationForAMessage(t *testing.T) {
	server, client := socket(t, anyPort), socket(t, anyPort)
	listen := freeAddress(t)
	entrance, exit := flow(control.Stream{Listen: listen, Deliver: addressOf(server)})
	source, destination := flow(control.Stream{Script: control.Script{Traffic: &workload.Traffic{Poisson: 2000, Bytes: 200}}})
	entrance.Stream.Code.Parity = []int{1, 1, 2, 2}
	near, far := newNode(t), newNode(t)
	from, to := near.begin(entrance, source), far.begin(exit, destination)
	datagram, now := make([]byte, 1000), from.start
	round := func() {
		for range 100 {
			_, err := client.WriteToUDPAddrPort(datagram, listen)
			must(t, err)
			now = now.Add(time.Millisecond)
			near.work(now)
			for carry(from, 0, to, 0, 0) || carry(from, 1, to, 1, 0) {
				far.work(now)
			}
		}
	}
	for range 10 { // until every buffer has grown
		round()
	}
	before := far.Totals().Delivered
	if allocations := testing.AllocsPerRun(10, round); allocations > 0 || far.Totals().Delivered-before < 2000 {
		t.Errorf("%v allocations in a round, for %d messages in all", allocations, far.Totals().Delivered-before)
	}
}

func TestAnOverrunIsCountedAndExplained(t *testing.T) {
	const sent = 20_000 // more than the socket holds, too
	n, client, listen := newNode(t), socket(t, anyPort), freeAddress(t)
	entrance, _ := flow(control.Stream{Listen: listen})
	entrance.Stream.Wait = 50 * time.Millisecond
	w := n.begin(entrance)
	for range sent {
		_, err := client.WriteToUDPAddrPort(make([]byte, 1200), listen)
		must(t, err)
	}
	for range sent / (batch * maxBatches) {
		n.work(time.Now())
	}
	counts, messages := w.Counts(0)
	if messages.Entered != sent || counts.Overrun < sent-100 || n.Totals().Refused.Overrun != counts.Overrun {
		t.Errorf("%d were handed over, and %d dropped", messages.Entered, counts.Overrun)
	}
	if warning := n.Warnings()[overrunWarning]; !strings.Contains(warning, "1300.0 kB a second") || !strings.HasSuffix(warning, "under traffic") {
		t.Errorf("the warning is %q", warning)
	}
	n.ForgetWarnings()
	if warning := n.Warnings()[overrunWarning]; warning != "" {
		t.Errorf("the next run is warned: %q", warning)
	}
}
