//go:build linux

package tunnel

import (
	"net"
	"net/netip"
	"time"

	"github.com/veilhop/veilhop/internal/model/steady"
	"github.com/veilhop/veilhop/internal/model/stream"
	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/node/forward"
	"github.com/veilhop/veilhop/internal/node/medium"
)

func listenTCP(addr netip.AddrPort) (*net.TCPListener, error) {
	listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(addr))
	if err != nil {
		return nil, medium.ExplainBind(addr, err)
	}
	return listener, nil
}

// A tcpPort is the entrance or the exit of a TCP tunnel. Its messages are the packets of package forward.
type tcpPort struct {
	end     forward.End
	trouble *trouble
	// kind is that of the messages that it sends.
	kind stream.Kind
	// counted is how many of the bytes that the end has delivered are in the books.
	counted uint64
	packet  [forward.MaxPacket]byte
}

func openTCP(b *berth, t *trouble) (port, error) {
	rates := forward.Rates{Out: b.out, In: b.in}
	if b.key.exit {
		end, err := forward.NewExit(b.key.deliver, rates)
		if err != nil {
			return nil, err
		}
		return &tcpPort{end: end, trouble: t, kind: stream.Reply}, nil
	}
	listener, err := listenTCP(b.key.Address)
	if err != nil {
		return nil, err
	}
	return &tcpPort{end: forward.NewEntrance(listener, rates), trouble: t, kind: stream.Request}, nil
}

// take asks only for what the lane will soon send, which slows the programs to its rate.
func (p *tcpPort) take(s *source, now time.Duration) {
	for s.sender.Hungry() {
		n, ok := p.end.Next(p.packet[:])
		if !ok {
			return
		}
		s.sender.Offer(stream.Message{Kind: p.kind, Handed: now, Data: p.packet[:n]})
	}
}

func (p *tcpPort) give(d *destination, m stream.Message) {
	d.tcp.packets.add(m.Handed, uint64(len(m.Data)))
	d.gateway.books.packetBytes += uint64(len(m.Data))
	p.end.Put(m.Data)
}

func (p *tcpPort) flush(d *destination, now time.Duration) {
	fresh := p.end.Delivered() - p.counted
	p.counted += fresh
	d.tcp.connections.add(now-d.Counting.Messages.Least, fresh)
	d.gateway.books.tcpBytes += fresh
	if text := p.end.Trouble(); text != "" {
		p.trouble.brokenTCP(text)
	}
}

func (p *tcpPort) close() { p.end.Close() }

// tcpBytes turn a flow's count of bytes from those of QUIC's packets into those that the programs got.
type tcpBytes struct{ packets, connections byteCount }

// A byteCount is kept for a whole session, and for its window.
type byteCount struct {
	whole  uint64
	steady tally.LiveCohort
}

func (c *byteCount) add(at time.Duration, bytes uint64) {
	c.whole += bytes
	c.steady.Enter(at, int(bytes))
}

func (t *tcpBytes) open(window steady.Window) {
	t.packets.steady.Open(window, false)
	t.connections.steady.Open(window, false)
}

func (t *tcpBytes) end(length time.Duration) {
	t.packets.steady.End(length)
	t.connections.steady.End(length)
}

func (t *tcpBytes) correct(flow *tally.Flow, messages *tally.Messages) {
	flow.Bytes = flow.Bytes - t.packets.whole + t.connections.whole
	messages.Bytes = messages.Bytes - t.packets.steady.Snapshot().Entered + t.connections.steady.Snapshot().Entered
}
