package forward

import (
	"errors"
	"net"
	"sync"
	"time"
)

const (
	// outSpan is how much of the lane's time the outgoing queue holds: enough to
	// keep the lane busy when the caller of Next wakes late.
	outSpan        = 10 * time.Millisecond
	minOut, maxOut = 2, 512 // packets

	// inSpan is the same for arrivals, which FEC holds back and then releases at once.
	inSpan       = 250 * time.Millisecond
	minIn, maxIn = 256, 8192 // packets

	// maxWait is how long WriteTo waits before it drops a packet. Without a bound,
	// a QUIC connection could not time out while nobody calls Next.
	maxWait = 2 * time.Second

	// quic-go drops what arrives while a connection has 256 packets to process, so
	// ReadFrom hands over half as many in each burstSpan. That is above any lane's rate.
	burst     = 128
	burstSpan = time.Millisecond
)

type packet struct {
	size int
	data [MaxPacket]byte
}

var packets = sync.Pool{New: func() any { return new(packet) }}

func newPacket(data []byte) *packet {
	p := packets.Get().(*packet)
	p.size = copy(p.data[:], data)
	return p
}

// moveTo copies the packet to buffer, and frees it.
func (p *packet) moveTo(buffer []byte) int {
	n := copy(buffer, p.data[:p.size])
	packets.Put(p)
	return n
}

// linkAddress stands for both ends of a link. quic-go treats only UDP addresses specially.
type linkAddress struct{}

func (linkAddress) Network() string { return "tunnel" }
func (linkAddress) String() string  { return "tunnel" }

// A link is two queues of packets. To quic-go it is a net.PacketConn that blocks,
// and to the tunnel it is next and put, which do not.
type link struct {
	in, out chan *packet
	closed  chan struct{}
	closing sync.Once

	// timer holds the one timer of those who wait in WriteTo, who take turns with it.
	timer chan *time.Timer

	// These belong to the one goroutine that calls ReadFrom.
	burstEnd  time.Time
	burstLeft int
}

func newLink(rates Rates) *link {
	l := &link{
		in:     make(chan *packet, cellsIn(inSpan, rates.In, minIn, maxIn)),
		out:    make(chan *packet, cellsIn(outSpan, rates.Out, minOut, maxOut)),
		closed: make(chan struct{}),
		timer:  make(chan *time.Timer, 1),
	}
	l.timer <- time.NewTimer(maxWait)
	return l
}

// cellsIn returns the number of cells that a lane carries in span, within bounds.
func cellsIn(span time.Duration, rate float64, least, most int) int {
	cells := min(rate*span.Seconds(), float64(most))
	if cells > float64(least) {
		return int(cells)
	}
	return least
}

func (l *link) next(buffer []byte) (n int, ok bool) {
	select {
	case p := <-l.out:
		return p.moveTo(buffer), true
	default:
		return 0, false
	}
}

func (l *link) put(data []byte) {
	if len(data) > MaxPacket {
		return
	}
	p := newPacket(data)
	select {
	case l.in <- p:
	default:
		packets.Put(p)
	}
}

func (l *link) ReadFrom(buffer []byte) (int, net.Addr, error) {
	if l.burstLeft == 0 {
		time.Sleep(time.Until(l.burstEnd))
		l.burstEnd = time.Now().Add(burstSpan)
		l.burstLeft = burst
	}
	l.burstLeft--
	select {
	case p := <-l.in:
		return p.moveTo(buffer), linkAddress{}, nil
	case <-l.closed:
		return 0, nil, net.ErrClosed
	}
}

// WriteTo waits for room. quic-go then stops packing, without seeing a loss.
func (l *link) WriteTo(data []byte, _ net.Addr) (int, error) {
	if len(data) > MaxPacket {
		return 0, errors.New("a QUIC packet does not fit one cell")
	}
	timer := <-l.timer
	defer func() { l.timer <- timer }()
	timer.Reset(maxWait)
	defer timer.Stop()

	p := newPacket(data)
	select {
	case l.out <- p:
	case <-timer.C:
		packets.Put(p)
	case <-l.closed:
		return 0, net.ErrClosed
	}
	return len(data), nil
}

func (l *link) Close() error {
	l.closing.Do(func() { close(l.closed) })
	return nil
}

func (l *link) LocalAddr() net.Addr { return linkAddress{} }

// quic-go sets a deadline only to stop its reader, which Close has done by then.

func (l *link) SetDeadline(time.Time) error      { return nil }
func (l *link) SetReadDeadline(time.Time) error  { return nil }
func (l *link) SetWriteDeadline(time.Time) error { return nil }

// Without these two, quic-go warns on standard error that it cannot size the buffers.

func (l *link) SetReadBuffer(int) error  { return nil }
func (l *link) SetWriteBuffer(int) error { return nil }
