package forward

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"syscall"

	"github.com/quic-go/quic-go"
)

// An Exit is the End that dials the deliver address.
type Exit struct {
	*end
	deliver netip.AddrPort
	dial    dialer
}

type dialer func(ctx context.Context, network, address string) (net.Conn, error)

// NewExit returns an Exit that connects to deliver for each client of its Entrance.
func NewExit(deliver netip.AddrPort, rates Rates) (*Exit, error) {
	return newExit(deliver, rates, new(net.Dialer).DialContext)
}

func newExit(deliver netip.AddrPort, rates Rates, dial dialer) (*Exit, error) {
	certificate, err := throwAwayCertificate()
	if err != nil {
		return nil, fmt.Errorf("cannot make a certificate for the TCP exit to %s: %w", deliver, err)
	}
	identity := tlsConfig()
	identity.Certificates = []tls.Certificate{certificate}

	e := &Exit{end: newEnd(rates), deliver: deliver, dial: dial}
	e.transport.StatelessResetKey = &resetKey
	e.config.MaxIncomingStreams = MaxConnections
	e.config.RequireStreamCreditRelease = true // a stream then counts until its socket is closed
	listener, err := e.transport.Listen(identity, e.config)
	if err != nil {
		e.Close()
		return nil, fmt.Errorf("cannot start the TCP exit to %s: %w", deliver, err)
	}
	e.workers.Go(func() { e.accept(listener) })
	return e, nil
}

// accept keeps one QUIC connection. The Entrance dials only when it has lost the last.
func (e *Exit) accept(listener *quic.Listener) {
	var previous *quic.Conn
	for {
		conn, err := listener.Accept(e.ctx)
		if err != nil {
			return
		}
		e.workers.Go(func() { e.acceptStreams(conn) })
		if previous != nil {
			_ = previous.CloseWithError(0, "the tunnel's entrance has connected anew") // it never fails
		}
		previous = conn
	}
}

func (e *Exit) acceptStreams(conn *quic.Conn) {
	for {
		stream, err := conn.AcceptStream(e.ctx)
		if err != nil {
			return
		}
		e.workers.Go(func() {
			defer stream.ReleaseStreamCredit()
			e.serve(conn, stream)
		})
	}
}

func (e *Exit) serve(conn *quic.Conn, stream *quic.Stream) {
	var greeting [greetingSize]byte
	_, err := io.ReadFull(stream, greeting[:])
	if err != nil {
		cancelStream(stream, codeReset)
		return
	}
	local, err := e.connect(stream.Context())
	if err != nil {
		e.reportDial(err)
		cancelStream(stream, codeRefused)
		return
	}
	_, _ = stream.Write([]byte{0}) // if the stream has failed, splice finds out
	e.splice(local, conn, stream)
}

func (e *Exit) connect(ctx context.Context) (*local, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	server, err := e.dial(ctx, "tcp", e.deliver.String())
	if err != nil {
		return nil, err
	}
	return newLocal(server)
}

func (e *Exit) reportDial(err error) {
	switch {
	case errors.Is(err, context.Canceled): // the Entrance has given up
	case errors.Is(err, syscall.ECONNREFUSED):
		e.report("nobody listens for TCP at %s", e.deliver)
	default:
		e.report("cannot connect to %s: %v", e.deliver, err)
	}
}
