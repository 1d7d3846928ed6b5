// Package linkkey keeps a fresh key on every link, used or not.
//
// The sender of a link dials its neighbour, and both take the key from the TLS
// exporter. The neighbour installs it and says so; only then does the sender
// switch, so no cell is lost. The connection stays open to notice a restart, and
// a new one replaces it on a timer. While there is none, the old key stays in use.
package linkkey

import (
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/veilhop/veilhop/internal/node/settings"
	"github.com/veilhop/veilhop/pkg/wire"
)

// Protocol is the ALPN name, and the version of this exchange and of the cells.
const Protocol = "veilhop-link/1"

// Sending is what the paced thread needs to reach a neighbour.
type Sending struct {
	// Addr is not valid until the neighbour's name has been resolved.
	Addr netip.AddrPort
	// Sealer is nil until the first handshake. Spare has a key of its own. It seals the
	// dummy that replaces a cell which expired after Sealer had sealed it, so the dummy
	// can keep that cell's counter without using a nonce twice.
	Sealer, Spare *wire.LinkSealer
}

// An Out is a link to a neighbour that hears this node.
type Out struct {
	settings.Peer
	Sending atomic.Pointer[Sending]
	up      atomic.Bool
}

// Nowhere returns a link that leads to no neighbour.
func Nowhere(key, spare wire.Key) *Out {
	o := &Out{}
	o.Sending.Store(&Sending{Sealer: wire.NewLinkSealer(key), Spare: wire.NewLinkSealer(spare)})
	return o
}

// Up reports whether the link has a live connection.
func (o *Out) Up() bool { return o.up.Load() }

// Hearing is what the paced thread needs to open a neighbour's cells.
type Hearing struct {
	Addr netip.AddrPort
	// Openers has the newest key first, and each key's spare behind it.
	Openers []*wire.LinkOpener
}

// An In is a link from a node that this one hears.
type In struct {
	settings.Peer
	Hearing atomic.Pointer[Hearing]
	// Heard counts the datagrams that came from the neighbour's address.
	Heard       atomic.Uint64
	update      sync.Mutex
	connections atomic.Int32
}

// Up reports whether the link has a live connection.
func (i *In) Up() bool { return i.connections.Load() > 0 }

// Links are all of a node's links, in the order of its configuration.
type Links struct {
	Out        []*Out
	In         []*In
	handshakes atomic.Uint64
}

// New returns the links of a node, without keys.
func New(node *settings.Node) *Links {
	l := &Links{}
	for _, p := range node.Neighbours {
		out := &Out{Peer: p}
		addr, _ := netip.ParseAddrPort(p.Channel) // a name is resolved when dialling
		out.Sending.Store(&Sending{Addr: addr})
		l.Out = append(l.Out, out)
	}
	for _, p := range node.Hears {
		in := &In{Peer: p}
		addr, _ := netip.ParseAddrPort(p.Channel) // the handshake tells where a name is
		in.Hearing.Store(&Hearing{Addr: addr})
		l.In = append(l.In, in)
	}
	return l
}

// Handshakes returns the number of keys agreed so far.
func (l *Links) Handshakes() uint64 { return l.handshakes.Load() }

// A State says whether the link to or from a peer is up.
type State struct {
	Peer     string
	Outgoing bool
	Up       bool
}

// States returns the state of every link.
func (l *Links) States() []State {
	var states []State
	for _, out := range l.Out {
		states = append(states, State{out.Name, true, out.Up()})
	}
	for _, in := range l.In {
		states = append(states, State{in.Name, false, in.Up()})
	}
	return states
}
