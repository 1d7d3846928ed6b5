//go:build linux

package tunnel

import (
	"net/netip"
	"time"

	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/node/control"
	"github.com/veilhop/veilhop/internal/node/medium"
)

// A Wiring connects the flow ends of one session to their applications.
type Wiring struct {
	gateway *Gateway
	start   time.Time
	// ends is indexed like control.Part.Ends; nil where there is no stream.
	ends []*end
}

// An end is a sender or a receiver, with the ports that it reads or writes.
// Requests go from an entrance to an exit, and replies the other way.
type end struct {
	*control.Stream
	sender   *sender
	receiver *receiver
	entrance *entrance
	exit     *exit
	logged   tally.Flow
}

// Ring returns what the paced thread reads at a source or writes at a
// destination. It is nil for an end without a stream.
func (w *Wiring) Ring(i int) *Ring {
	switch e := w.ends[i]; {
	case e == nil:
		return nil
	case e.sender != nil:
		return e.sender.out
	default:
		return e.receiver.in
	}
}

// Counts returns the counts of an end that the paced thread does not keep.
func (w *Wiring) Counts(i int) tally.Flow {
	w.gateway.mutex.Lock()
	defer w.gateway.mutex.Unlock()
	switch e := w.ends[i]; {
	case e == nil:
		return tally.Flow{}
	case e.sender != nil:
		return e.sender.counts
	default:
		return e.receiver.counts()
	}
}

// Activate makes this the wiring that the gateway serves. It does not block.
func (w *Wiring) Activate() { w.gateway.active.Store(w) }

// An exitKey names a tunnel at its destination.
type exitKey struct {
	peer            string
	listen, deliver netip.AddrPort
}

func (g *Gateway) wire(spec *control.End) (e *end, err error) {
	e = &end{Stream: spec.Stream}
	if spec.Source {
		e.sender, err = newSender(e.Code, !e.Listen.IsValid() && !e.Answers.IsValid())
	} else {
		e.receiver, err = newReceiver(e.Code, func(kind byte, client uint16, datagram []byte) { g.deliver(e, kind, client, datagram) })
	}
	switch {
	case err != nil || !e.Listen.IsValid():
	case spec.Source:
		e.entrance, err = g.entranceAt(e)
	default:
		key := exitKey{e.Peer, e.Listen, e.Deliver}
		if g.exits[key] == nil {
			g.exits[key] = &exit{to: e.Deliver}
		}
		e.exit = g.exits[key]
	}
	return e, err
}

func (g *Gateway) entranceAt(e *end) (*entrance, error) {
	if known := g.entrances[e.Listen]; known != nil {
		known.bulk.channel.Store(&e.Code.Channel)
		return known, nil
	}
	socket, err := medium.Listen(e.Listen)
	if err != nil {
		return nil, err
	}
	var bulk *bulkPort
	if err = socket.AskDestinations(); err == nil {
		bulk, err = listenBulk(e.Listen, e.Code.Channel)
	}
	if err != nil {
		socket.Close()
		return nil, err
	}
	g.entrances[e.Listen] = &entrance{socket: socket, bulk: bulk}
	return g.entrances[e.Listen], nil
}

// pairReplies gives each end that answers a tunnel that tunnel's port: the exit
// to a sender, and the entrance to a receiver.
func (w *Wiring) pairReplies() {
	for _, back := range w.ends {
		for _, forth := range w.ends {
			if back == nil || forth == nil || !back.Answers.IsValid() || forth.Listen != back.Answers || forth.Peer != back.Peer {
				continue
			}
			if back.sender != nil && forth.receiver != nil {
				back.exit = forth.exit
			} else if back.receiver != nil && forth.sender != nil {
				back.entrance = forth.entrance
			}
		}
	}
}
