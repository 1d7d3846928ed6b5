package linkkey

import (
	"context"
	"io"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/veilhop/veilhop/internal/node/peer"
	"github.com/veilhop/veilhop/internal/node/settings"
	"github.com/veilhop/veilhop/pkg/wire"
)

const (
	exporterLabel = "EXPORTER-veilhop-link-v1"
	spareLabel    = "EXPORTER-veilhop-spare-v1"
	// pingSize is large enough to draw a stateless reset from a restarted peer.
	pingSize = 64
	// retireAfter counts the pings after which older keys go. The second proves
	// that the sender has switched; the others leave time for cells in flight.
	retireAfter = 3
	maxOpeners  = 8
)

// Keep maintains the keys of all links until ctx is done. Own is the node's
// channel address.
func (l *Links) Keep(ctx context.Context, endpoint *peer.Endpoint, own netip.Addr, rekey time.Duration, log *slog.Logger) error {
	ctx, cancel := context.WithCancel(ctx)
	var dialers sync.WaitGroup
	defer dialers.Wait()
	defer cancel()
	var knocks []chan struct{}
	for i, out := range l.Out {
		knocks = append(knocks, make(chan struct{}, 1))
		d := dialer{l, out, endpoint, own, knocks[i], log.With("neighbour", out.Name)}
		dialers.Go(func() { d.keep(ctx, rekey) })
	}
	dialers.Go(func() { passKnocks(ctx, endpoint, knocks) })
	dialers.Go(func() { l.knock(ctx, endpoint, own) })
	var pins []peer.Pin
	for _, in := range l.In {
		pins = append(pins, in.Pin)
	}
	return endpoint.Serve(ctx, pins, func(conn *quic.Conn, pin peer.Pin) { l.answer(conn, l.In[slices.Index(pins, pin)]) })
}

// knock tells the nodes that this one hears of its start, until they have connected.
// After a restart they would otherwise go on with a dead key until their next ping.
func (l *Links) knock(ctx context.Context, endpoint *peer.Endpoint, own netip.Addr) {
	for end := time.Now().Add(peer.Ping); time.Now().Before(end); {
		for _, in := range l.In {
			if in.Up() {
				continue
			}
			if addr, err := peer.Resolve(ctx, in.Channel, own); err == nil {
				endpoint.Knock(netip.AddrPortFrom(addr.Addr(), addr.Port()+settings.LinkPort))
			}
		}
		if !peer.Pause(ctx, peer.Heartbeat/2) {
			return
		}
	}
}

// passKnocks wakes all dialers, but not often, since anybody can knock.
func passKnocks(ctx context.Context, endpoint *peer.Endpoint, dialers []chan struct{}) {
	for live := true; live; live = peer.Pause(ctx, peer.Heartbeat/4) {
		select {
		case <-ctx.Done():
		case <-endpoint.Knocked():
			for _, knocked := range dialers {
				select {
				case knocked <- struct{}{}:
				default:
				}
			}
		}
	}
}

// exportKeys returns a connection's key and its spare.
func exportKeys(conn *quic.Conn) (keys [2]wire.Key, err error) {
	state := conn.ConnectionState().TLS
	for i, label := range []string{exporterLabel, spareLabel} {
		key, err := state.ExportKeyingMaterial(label, nil, len(wire.Key{}))
		if err != nil {
			return keys, err
		}
		keys[i] = wire.Key(key)
	}
	return keys, nil
}

// answer installs a connection's key, and echoes pings until the connection ends.
func (l *Links) answer(conn *quic.Conn, in *In) {
	keys, err := exportKeys(conn)
	if err != nil {
		return
	}
	remote, err := netip.ParseAddrPort(conn.RemoteAddr().String())
	if err != nil {
		return
	}
	stream, err := conn.AcceptStream(conn.Context())
	if err != nil {
		return
	}
	spare := wire.NewLinkOpener(keys[1])
	in.install(netip.AddrPortFrom(remote.Addr().Unmap(), settings.Port(in.Channel)), wire.NewLinkOpener(keys[0]), spare)
	l.handshakes.Add(1)
	in.connections.Add(1)
	defer in.connections.Add(-1)
	ping := make([]byte, pingSize)
	for count := 1; ; count++ {
		if _, err := io.ReadFull(stream, ping); err != nil {
			return
		}
		if _, err := stream.Write(ping); err != nil {
			return
		}
		if count == retireAfter {
			in.retireBefore(spare)
		}
	}
}

func (i *In) install(addr netip.AddrPort, openers ...*wire.LinkOpener) {
	i.update.Lock()
	defer i.update.Unlock()
	older := i.Hearing.Load().Openers
	i.Hearing.Store(&Hearing{addr, append(openers, older[:min(len(older), maxOpeners-len(openers))]...)})
}

func (i *In) retireBefore(opener *wire.LinkOpener) {
	i.update.Lock()
	defer i.update.Unlock()
	hearing := i.Hearing.Load()
	if at := slices.Index(hearing.Openers, opener); at >= 0 {
		i.Hearing.Store(&Hearing{hearing.Addr, slices.Clone(hearing.Openers[:at+1])})
	}
}

type dialer struct {
	links    *Links
	out      *Out
	endpoint *peer.Endpoint
	own      netip.Addr
	knocked  chan struct{}
	log      *slog.Logger
}

// A connection is one whose key both ends have.
type connection struct {
	*quic.Conn
	stream *quic.Stream
	ping   [pingSize]byte
}

func (c *connection) exchange(grace time.Duration) error {
	if err := c.stream.SetDeadline(time.Now().Add(peer.Timeout + grace)); err != nil {
		return err
	}
	if _, err := c.stream.Write(c.ping[:]); err != nil {
		return err
	}
	_, err := io.ReadFull(c.stream, c.ping[:])
	return err
}

func (d *dialer) keep(ctx context.Context, rekey time.Duration) {
	var old *connection
	var logged time.Time
	var backoff peer.Backoff
	for ctx.Err() == nil {
		grace := d.endpoint.Grace()
		if d.out.Up() {
			grace += peer.Timeout // the neighbour has just answered, so this is no search for it
		}
		attempt, cancel := backoff.Limit(ctx, grace)
		c, err := d.connect(attempt)
		cancel()
		if old != nil {
			peer.Hangup(old.Conn) // only now, so that the link never looks down
		}
		if old = c; err == nil {
			if !d.out.up.Swap(true) {
				d.log.Info("link up")
			}
			backoff.Reset()
			// Links that came up together must not all renew their keys together.
			err = d.hold(ctx, c, time.Now().Add(rekey-rand.N(rekey/2)))
		}
		if err != nil && ctx.Err() == nil {
			if d.out.up.Swap(false) || time.Since(logged) > time.Minute {
				logged = time.Now()
				d.log.Info("link down; trying again", "error", err)
			}
			backoff.Wait(ctx)
		}
	}
	if old != nil {
		peer.Hangup(old.Conn)
	}
}

// hold pings until the key expires. The first pings are quick, since they retire older keys.
func (d *dialer) hold(ctx context.Context, c *connection, expiry time.Time) (err error) {
	for pings := 1; err == nil && time.Now().Before(expiry); pings++ {
		period := peer.Ping
		if pings < retireAfter || time.Until(expiry) < period {
			period = peer.Heartbeat
		}
		select {
		case <-ctx.Done():
			return nil
		case <-d.knocked:
			peer.Await(ctx, peer.Slot)
		case <-time.After(time.Until(peer.Next(period))):
		}
		err = c.exchange(d.endpoint.Grace())
	}
	return err
}

func (d *dialer) connect(ctx context.Context) (*connection, error) {
	addr, err := peer.Resolve(ctx, d.out.Channel, d.own)
	if err != nil {
		return nil, err
	}
	before := d.out.Sending.Load()
	d.out.Sending.Store(&Sending{addr, before.Sealer, before.Spare})
	conn, err := d.endpoint.Dial(ctx, netip.AddrPortFrom(addr.Addr(), addr.Port()+settings.LinkPort), d.out.Pin)
	if err != nil {
		return nil, err
	}
	c := &connection{Conn: conn}
	keys, err := exportKeys(conn)
	if err == nil {
		c.stream, err = conn.OpenStream()
	}
	if err == nil {
		err = c.exchange(d.endpoint.Grace())
	}
	if err != nil {
		peer.Hangup(conn)
		return nil, err
	}
	d.out.Sending.Store(&Sending{addr, wire.NewLinkSealer(keys[0]), wire.NewLinkSealer(keys[1])})
	d.links.handshakes.Add(1)
	return c, nil
}
