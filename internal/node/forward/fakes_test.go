package forward

import (
	"bytes"
	"context"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A pipe is one end of a TCP connection in memory, without buffers.
type pipe struct {
	net.Conn          // for reading
	out      net.Conn // for writing
	abortive atomic.Bool
	wasReset *atomic.Bool // shared by both ends
}

func newPipes() (a, b *pipe) {
	aIn, bOut := net.Pipe()
	bIn, aOut := net.Pipe()
	wasReset := new(atomic.Bool)
	return &pipe{Conn: aIn, out: aOut, wasReset: wasReset}, &pipe{Conn: bIn, out: bOut, wasReset: wasReset}
}

func (p *pipe) Read(buffer []byte) (int, error) {
	n, err := p.Conn.Read(buffer)
	if err != nil && p.wasReset.Load() {
		err = syscall.ECONNRESET
	}
	return n, err
}

func (p *pipe) Write(data []byte) (int, error)     { return p.out.Write(data) }
func (p *pipe) SetWriteDeadline(t time.Time) error { return p.out.SetWriteDeadline(t) }
func (p *pipe) CloseWrite() error                  { return p.out.Close() }

func (p *pipe) SetLinger(seconds int) error {
	p.abortive.Store(seconds == 0)
	return nil
}

func (p *pipe) Close() error {
	if p.abortive.Load() {
		p.wasReset.Store(true)
	}
	p.out.Close()
	return p.Conn.Close()
}

// A backlog is a listener in memory.
type backlog chan *pipe

func newBacklog() backlog { return make(backlog, 2*MaxConnections) }

func (b backlog) dial() *pipe {
	near, far := newPipes()
	b <- far
	return near
}

func (b backlog) Accept() (net.Conn, error) {
	conn, ok := <-b
	if !ok {
		return nil, net.ErrClosed
	}
	return conn, nil
}

func (b backlog) Addr() net.Addr { return linkAddress{} }

func (b backlog) Close() error {
	close(b)
	return nil
}

// A path describes the lanes of a fake tunnel, which are alike in both directions.
type path struct {
	rate      float64 // cells per second
	roundTrip time.Duration
	loss      float64
}

var usual = path{rate: 1000, roundTrip: 50 * time.Millisecond}

// meanBurst is the mean number of cells that a lane loses in a row.
const meanBurst = 4

type flight struct {
	due  time.Time
	data []byte
}

// A lane loses cells by Gilbert's model of two states, which moves on at every epoch, used or not.
type lane struct {
	path
	random  *rand.Rand
	credit  float64
	losing  bool
	flights []flight
	sent    int
}

func (l *lane) loses() bool {
	if l.losing {
		l.losing = l.random.Float64() >= 1.0/meanBurst
	} else {
		l.losing = l.random.Float64() < l.loss/(1-l.loss)/meanBurst
	}
	return l.losing
}

func (l *lane) tick(step time.Duration, from, to End, buffer []byte) {
	for l.credit += l.rate * step.Seconds(); l.credit >= 1; l.credit-- {
		lost := l.loses()
		n, ok := from.Next(buffer)
		if !ok {
			continue
		}
		l.sent++
		if !lost {
			l.flights = append(l.flights, flight{time.Now().Add(l.roundTrip / 2), bytes.Clone(buffer[:n])})
		}
	}
	for len(l.flights) > 0 && !l.flights[0].due.After(time.Now()) {
		to.Put(l.flights[0].data)
		l.flights = l.flights[1:]
	}
}

// An outage is a way for a tunnel to carry nothing.
type outage int

const (
	none    outage = iota
	stalled        // Next is not called
	dark           // every packet is lost
)

// A tunnel joins an Entrance to an Exit, until the test ends.
type tunnel struct {
	t                *testing.T
	rates            Rates
	clients, servers backlog
	refusing         atomic.Bool

	mutex       sync.Mutex // not held while waiting
	entrance    *Entrance
	exit        *Exit
	there, back lane
	outage      outage
}

func newTunnel(t *testing.T, p path) *tunnel {
	u := &tunnel{t: t, rates: Rates{p.rate, p.rate}, servers: newBacklog()}
	u.startEntrance()
	u.startExit()
	u.run(p)
	return u
}

func (u *tunnel) run(p path) {
	u.there = lane{path: p, random: rand.New(rand.NewPCG(1, 1))}
	u.back = lane{path: p, random: rand.New(rand.NewPCG(2, 2))}
	var running sync.WaitGroup
	running.Go(func() {
		const step = 5 * time.Millisecond // coarser than a gateway's tick, to save the test's time
		buffer := make([]byte, MaxPacket)
		for u.t.Context().Err() == nil {
			time.Sleep(step)
			u.tick(step, buffer)
		}
	})
	u.t.Cleanup(func() {
		running.Wait()
		u.entrance.Close()
		u.exit.Close()
	})
}

func (u *tunnel) tick(step time.Duration, buffer []byte) {
	u.mutex.Lock()
	defer u.mutex.Unlock()
	if u.outage == stalled {
		return
	}
	u.there.tick(step, u.entrance, u.exit, buffer)
	u.back.tick(step, u.exit, u.entrance, buffer)
	if u.outage == dark {
		u.there.flights, u.back.flights = nil, nil
	}
}

func (u *tunnel) locked(change func()) {
	u.mutex.Lock()
	defer u.mutex.Unlock()
	change()
}

func (u *tunnel) startEntrance() {
	u.clients = newBacklog()
	u.locked(func() { u.entrance = NewEntrance(u.clients, u.rates) })
}

func (u *tunnel) startExit() {
	dial := func(context.Context, string, string) (net.Conn, error) {
		if u.refusing.Load() {
			return nil, syscall.ECONNREFUSED
		}
		return u.servers.dial(), nil
	}
	exit, err := newExit(netip.MustParseAddrPort("127.0.0.1:9001"), u.rates, dial)
	if err != nil {
		u.t.Fatal(err)
	}
	u.locked(func() { u.exit = exit })
}

func (u *tunnel) interrupt(kind outage, length time.Duration) {
	u.locked(func() { u.outage = kind })
	time.Sleep(length)
	u.locked(func() { u.outage = none })
}

func (u *tunnel) packetsSent() (sent int) {
	u.locked(func() { sent = u.there.sent + u.back.sent })
	return sent
}

// connect returns both ends of a new connection through the tunnel.
func (u *tunnel) connect() (client, server *pipe) {
	u.t.Helper()
	client = u.clients.dial()
	select {
	case server = <-u.servers:
	case <-time.After(openTimeout):
		u.t.Fatalf("no connection came out: %s", u.entrance.Trouble())
	}
	return client, server
}

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(data)
	return data
}

// transfer sends data, closes that half, and checks what arrives.
func transfer(t *testing.T, from, to tcpConn, data []byte) {
	t.Helper()
	go func() {
		_, _ = from.Write(data) // a failure shows at the reader
		_ = from.CloseWrite()
	}()
	got := bytes.NewBuffer(make([]byte, 0, len(data)+bytes.MinRead))
	_, err := io.Copy(got, to)
	if err != nil || !bytes.Equal(got.Bytes(), data) {
		t.Errorf("sent %d bytes, and got %d that differ or end in an error: %v", len(data), got.Len(), err)
	}
}
