package peer

import (
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sort"
	"sync/atomic"
	"time"

	"github.com/veilhop/veilhop/internal/node/alarm"
)

const (
	// Slot is the grain of all QUIC traffic. It keeps QUIC's delayed acknowledgement,
	// at 25 ms, away from a boundary.
	Slot = 10 * time.Millisecond
	// opening is how long packets are let in.
	opening = 2 * time.Millisecond
	// maxGated bounds the packets that wait to leave. QUIC sends again what is dropped.
	maxGated = 4096
)

// origin is where the process's slots count from.
var origin = time.Now()

// Next returns the next multiple of period on the grid of slots.
func Next(period time.Duration) time.Time {
	return origin.Add(time.Since(origin).Truncate(period) + period)
}

// Await waits for Next, and reports whether ctx is still live. What a process starts
// then leaves in the following slot, however late the timer is.
func Await(ctx context.Context, period time.Duration) bool {
	return Pause(ctx, time.Until(Next(period)))
}

// A gate keeps the time of a QUIC packet from showing how busy its sender was, which
// depends on the session. Packets come in at the start of a slot. What is written in
// one slot leaves in order of address, at random times in the next. Back to back, the gaps
// would show what each send cost, which on one host depends on how busy the receiver is.
type gate struct {
	net.PacketConn
	udp       *net.UDPConn
	socket    datagrams
	in, out   *alarm.Alarm
	opened    time.Time
	queue     chan gated
	stop      context.CancelFunc
	forwarded chan struct{}
	knocked   chan netip.AddrPort
	// deaf counts those who want knocks dropped, which then wake no further goroutine.
	deaf   atomic.Int32
	strain strain
}

type datagrams interface {
	ReadFromUDPAddrPort([]byte) (int, netip.AddrPort, error)
	WriteToUDPAddrPort([]byte, netip.AddrPort) (int, error)
}

type gated struct {
	data []byte
	to   netip.AddrPort
	slot time.Time
}

func newGate(conn *net.UDPConn) (*gate, error) {
	socket, err := cheapest(conn)
	if err != nil {
		return nil, err
	}
	in, err := alarm.New()
	if err != nil {
		return nil, err
	}
	out, err := alarm.New()
	if err != nil {
		in.Close()
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	g := &gate{
		PacketConn: conn, udp: conn, socket: socket, in: in, out: out, stop: stop,
		queue: make(chan gated, maxGated), forwarded: make(chan struct{}), knocked: make(chan netip.AddrPort, 16),
	}
	go g.forward(ctx)
	return g, nil
}

func (g *gate) SetReadBuffer(bytes int) error  { return g.udp.SetReadBuffer(bytes) }
func (g *gate) SetWriteBuffer(bytes int) error { return g.udp.SetWriteBuffer(bytes) }

func (g *gate) ReadFrom(p []byte) (int, net.Addr, error) {
	n, from, err := g.socket.ReadFromUDPAddrPort(p)
	for ; n == 1; n, from, err = g.socket.ReadFromUDPAddrPort(p) {
		if g.deaf.Load() > 0 {
			continue
		}
		select {
		case g.knocked <- netip.AddrPortFrom(from.Addr().Unmap(), from.Port()):
		default:
		}
	}
	if err == nil && time.Since(g.opened) > opening {
		g.in.Sleep(time.Until(Next(Slot)))
		g.opened = time.Now() // which on a busy host is well into the slot
	}
	return n, net.UDPAddrFromAddrPort(from), err
}

func (g *gate) WriteTo(p []byte, to net.Addr) (int, error) {
	addr, ok := to.(*net.UDPAddr)
	if !ok {
		return 0, errors.New("not a UDP address")
	}
	select {
	case g.queue <- gated{slices.Clone(p), netip.AddrPortFrom(addr.AddrPort().Addr().Unmap(), addr.AddrPort().Port()), Next(Slot)}:
	default:
	}
	return len(p), nil
}

// forward sends what is queued, also after ctx is done.
func (g *gate) forward(ctx context.Context) {
	defer close(g.forwarded)
	var waiting []gated
	for {
		if len(waiting) == 0 && len(g.queue) == 0 {
			select {
			case <-ctx.Done():
				return
			case first := <-g.queue:
				waiting = append(waiting, first)
			}
		}
		waiting = g.collect(waiting)
		slot := waiting[0].slot
		g.out.Sleep(time.Until(slot))
		waiting = g.collect(waiting)
		due := sort.Search(len(waiting), func(i int) bool { return waiting[i].slot.After(slot) })
		slices.SortStableFunc(waiting[:due], func(a, b gated) int { return a.to.Compare(b.to) })
		times := make([]time.Duration, due)
		for i := range times {
			times[i] = rand.N(Slot)
		}
		slices.Sort(times)
		for i, p := range waiting[:due] {
			g.out.Sleep(time.Until(slot) + times[i])
			_, _ = g.socket.WriteToUDPAddrPort(p.data, p.to) // to QUIC, a refusal is one more loss
		}
		g.strain.note(time.Since(slot) - times[due-1])
		waiting = slices.Delete(waiting, 0, due)
	}
}

func (g *gate) collect(waiting []gated) []gated {
	for len(g.queue) > 0 && len(waiting) < maxGated {
		waiting = append(waiting, <-g.queue)
	}
	slices.SortStableFunc(waiting, func(a, b gated) int { return a.slot.Compare(b.slot) })
	return waiting
}

func (g *gate) Close() error {
	g.stop()
	<-g.forwarded
	g.in.Close()
	g.out.Close()
	return g.udp.Close()
}
