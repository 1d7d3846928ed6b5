package peer

import (
	"context"
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"math/big"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go"
)

// Both protocols send something on a timer, whatever the session. A peer that has
// restarted answers that with a stateless reset.
const (
	// Ping is that timer.
	Ping = 5 * time.Second
	// Heartbeat is that of the knocks, by which a restart is noticed sooner.
	Heartbeat = time.Second
	// Timeout is how long an answer may take.
	Timeout = 3 * time.Second

	window         = 16 << 20 // bytes
	maxConnections = 512      // accepted or being accepted
)

// ErrUnknown is the refusal of an identity that is not pinned.
var ErrUnknown = errors.New("the peer's identity is not pinned")

// An Endpoint dials and accepts connections of one protocol on one UDP socket.
type Endpoint struct {
	transport   *quic.Transport
	gate        *gate
	certificate tls.Certificate
	protocols   []string
	refused     atomic.Uint64
	connections atomic.Int64
}

// NewEndpoint takes over conn. It also agrees on older protocols, so that its user can
// tell such a peer why it is refused.
func NewEndpoint(id *Identity, conn *net.UDPConn, protocol string, older ...string) (*Endpoint, error) {
	// quic-go would ask for 7 MB of buffer on standard error. These connections
	// carry a few packets a second.
	if err := os.Setenv("QUIC_GO_DISABLE_RECEIVE_BUFFER_WARNING", "true"); err != nil {
		return nil, err
	}
	template := &x509.Certificate{SerialNumber: big.NewInt(1)} // only its key is ever looked at
	der, err := x509.CreateCertificate(rand.Reader, template, template, id.key.Public(), id.key)
	if err != nil {
		return nil, err
	}
	reset, err := hkdf.Key(sha256.New, id.key.Seed(), nil, protocol+" stateless reset", len(quic.StatelessResetKey{}))
	if err != nil {
		return nil, err
	}
	gated, err := newGate(conn)
	if err != nil {
		return nil, err
	}
	e := &Endpoint{gate: gated, protocols: append([]string{protocol}, older...), certificate: tls.Certificate{Certificate: [][]byte{der}, PrivateKey: id.key}}
	e.transport = &quic.Transport{Conn: gated, StatelessResetKey: (*quic.StatelessResetKey)(reset), ConnContext: e.admit}
	return e, nil
}

// admit bounds the memory that strangers can tie up in handshakes.
func (e *Endpoint) admit(ctx context.Context, _ *quic.ClientInfo) (context.Context, error) {
	if e.connections.Add(1) > maxConnections {
		e.connections.Add(-1)
		return nil, errors.New("too many connections")
	}
	context.AfterFunc(ctx, func() { e.connections.Add(-1) })
	return ctx, nil
}

// Close ends every connection and closes the socket.
func (e *Endpoint) Close() {
	e.transport.Close()
	e.transport.Conn.Close()
}

// Knock sends one byte, which proves nothing and costs far less than a ping. It can only make a ping come early.
func (e *Endpoint) Knock(addr netip.AddrPort) {
	_, _ = e.gate.WriteTo([]byte{0}, net.UDPAddrFromAddrPort(addr)) // a UDP address is always taken
}

// Knocked delivers the addresses of those who knock.
func (e *Endpoint) Knocked() <-chan netip.AddrPort { return e.gate.knocked }

// IgnoreKnocks drops them until heed is called.
func (e *Endpoint) IgnoreKnocks() (heed func()) {
	e.gate.deaf.Add(1)
	return func() { e.gate.deaf.Add(-1) }
}

// Refused returns the number of handshakes refused for an unknown identity.
func (e *Endpoint) Refused() uint64 { return e.refused.Load() }

func (e *Endpoint) tlsConfig(pins ...Pin) *tls.Config {
	return &tls.Config{
		MinVersion:             tls.VersionTLS13,
		NextProtos:             e.protocols,
		Certificates:           []tls.Certificate{e.certificate},
		ClientAuth:             tls.RequireAnyClientCert,
		SessionTicketsDisabled: true, // every connection makes a full, fresh key exchange
		InsecureSkipVerify:     true, // there is no authority: the pin is the check
		VerifyConnection: func(state tls.ConnectionState) error {
			if pin, ok := pinOf(&state); !ok || !slices.Contains(pins, pin) {
				e.refused.Add(1)
				return ErrUnknown
			}
			return nil
		},
	}
}

// quicConfig holds the present grace, so each connection gets its own.
func (e *Endpoint) quicConfig() *quic.Config {
	return &quic.Config{
		HandshakeIdleTimeout: Timeout + e.Grace(),
		MaxIdleTimeout:       Ping + 5*Timeout,
		// Updates of the windows, which QUIC packs as its goroutines happen to run, are then rare.
		InitialStreamReceiveWindow: window, MaxStreamReceiveWindow: window, InitialConnectionReceiveWindow: window, MaxConnectionReceiveWindow: window,
		MaxIncomingStreams:      8,
		MaxIncomingUniStreams:   -1,
		DisablePathMTUDiscovery: true,
	}
}

func pinOf(state *tls.ConnectionState) (Pin, bool) {
	if len(state.PeerCertificates) > 0 {
		if key, ok := state.PeerCertificates[0].PublicKey.(ed25519.PublicKey); ok {
			return Pin(key), true
		}
	}
	return Pin{}, false
}

// Dial connects to the holder of pin.
func (e *Endpoint) Dial(ctx context.Context, addr netip.AddrPort, pin Pin) (*quic.Conn, error) {
	return e.transport.Dial(ctx, net.UDPAddrFromAddrPort(addr), e.tlsConfig(pin), e.quicConfig())
}

// Serve handles each connection from the holder of one of pins in a goroutine of
// its own. It returns once ctx is done and all of them have.
func (e *Endpoint) Serve(ctx context.Context, pins []Pin, handle func(*quic.Conn, Pin)) error {
	config := e.quicConfig()
	config.GetConfigForClient = func(*quic.ClientInfo) (*quic.Config, error) { return e.quicConfig(), nil }
	listener, err := e.transport.Listen(e.tlsConfig(pins...), config)
	if err != nil {
		return err
	}
	defer listener.Close()
	var handlers sync.WaitGroup
	defer handlers.Wait()
	for {
		conn, err := listener.Accept(ctx)
		if ctx.Err() != nil {
			return nil
		} else if err != nil {
			return err
		}
		handlers.Go(func() {
			defer context.AfterFunc(ctx, func() { Hangup(conn) })()
			defer Hangup(conn)
			state := conn.ConnectionState().TLS
			pin, _ := pinOf(&state)
			handle(conn, pin)
		})
	}
}

// Hangup closes a connection.
func Hangup(conn *quic.Conn) { _ = conn.CloseWithError(0, "") } // it never fails

// Resolve turns host:port into an address. Among several it prefers IPv4,
// unless like is an IPv6 address.
func Resolve(ctx context.Context, address string, like netip.Addr) (netip.AddrPort, error) {
	if addr, err := netip.ParseAddrPort(address); err == nil {
		return addr, nil
	}
	host, service, err := net.SplitHostPort(address)
	if err != nil {
		return netip.AddrPort{}, err
	}
	port, err := net.DefaultResolver.LookupPort(ctx, "udp", service)
	if err != nil {
		return netip.AddrPort{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return netip.AddrPort{}, fmt.Errorf("cannot resolve %s: %w", host, err)
	}
	i := slices.IndexFunc(ips, func(ip netip.Addr) bool { return ip.Unmap().Is4() != like.Is6() })
	return netip.AddrPortFrom(ips[max(i, 0)].Unmap(), uint16(port)), nil
}

// AwaitName is Resolve with patience: a container's name appears some time after it starts.
func AwaitName(ctx context.Context, address string, like netip.Addr) (netip.AddrPort, error) {
	const patience = 20 * time.Second
	for start := time.Now(); ; {
		addr, err := Resolve(ctx, address, like)
		if !errors.As(err, new(*net.DNSError)) || time.Since(start) > patience || !Pause(ctx, Retry) {
			return addr, err
		}
	}
}

// Pause waits for d, and reports whether ctx is still live.
func Pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}
