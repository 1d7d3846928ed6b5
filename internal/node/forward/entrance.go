package forward

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"time"

	"github.com/quic-go/quic-go"
)

const (
	// openAttempts bounds the QUIC connections that one client tries: one that turns
	// out to be dead, a fresh one, and one to spare.
	openAttempts = 3
	// acceptPause follows a failed Accept, as when the process is out of descriptors.
	acceptPause = 100 * time.Millisecond
)

// An Entrance is the End that accepts TCP connections.
type Entrance struct {
	*end
	listener net.Listener
	// current holds the QUIC connection, or nil before the first. Whoever has taken it may dial.
	current chan *quic.Conn
}

// NewEntrance takes over listener, whose connections must have the CloseWrite and
// SetLinger of a *net.TCPConn.
func NewEntrance(listener net.Listener, rates Rates) *Entrance {
	e := &Entrance{end: newEnd(rates), listener: listener, current: make(chan *quic.Conn, 1)}
	e.config.KeepAlivePeriod = keepAlive
	e.current <- nil
	e.workers.Go(e.accept)
	return e
}

// Close implements End. It also closes the listener.
func (e *Entrance) Close() {
	e.cancel()
	e.listener.Close()
	e.end.Close()
}

func (e *Entrance) accept() {
	slots := make(chan struct{}, MaxConnections)
	for e.ctx.Err() == nil {
		if len(slots) == MaxConnections {
			e.report("%s carries its limit of %d TCP connections; more wait until one ends", e.listener.Addr(), MaxConnections)
		}
		slots <- struct{}{} // Close ends every connection, and so frees a slot
		client, err := e.listener.Accept()
		if err == nil {
			e.workers.Go(func() {
				e.serve(client)
				<-slots
			})
			continue
		}
		<-slots
		e.report("cannot accept a TCP connection at %s: %v", e.listener.Addr(), err)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		time.Sleep(acceptPause)
	}
}

func (e *Entrance) serve(client net.Conn) {
	local, err := newLocal(client)
	if err != nil {
		e.report("cannot carry a connection to %s: %v", e.listener.Addr(), err)
		return
	}
	conn, stream, err := e.open()
	if err == nil {
		e.splice(local, conn, stream)
		return
	}
	switch {
	case exitSent(codeReset, err): // the server's own reset overtook the answer
	case exitSent(codeRefused, err):
		e.report("a TCP connection to %s was reset, since the tunnel's exit cannot connect to its deliver address", e.listener.Addr())
	default:
		e.report("a TCP connection to %s was reset, since the tunnel's exit does not answer: %v", e.listener.Addr(), err)
	}
	local.reset()
}

// exitSent reports whether err is the Exit's reset of a stream with code.
func exitSent(code quic.StreamErrorCode, err error) bool {
	reset, ok := errors.AsType[*quic.StreamError](err)
	return ok && reset.Remote && reset.ErrorCode == code
}

// open returns a stream for which the Exit has dialled. It can safely try again,
// since none of the client's bytes have been sent.
func (e *Entrance) open() (conn *quic.Conn, stream *quic.Stream, err error) {
	ctx, cancel := context.WithTimeout(e.ctx, openTimeout)
	defer cancel()
	for range openAttempts {
		conn, err = e.connect(ctx)
		if err != nil {
			continue
		}
		stream, err = greet(ctx, conn)
		if err == nil || errors.As(err, new(*quic.StreamError)) {
			break
		}
		// Streams learn of a connection's death just before its context does.
		select {
		case <-conn.Context().Done():
		case <-ctx.Done():
		}
	}
	return conn, stream, err
}

// connect returns the QUIC connection, and first dials it if none is alive.
func (e *Entrance) connect(ctx context.Context) (conn *quic.Conn, err error) {
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	select {
	case conn = <-e.current:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if conn == nil || conn.Context().Err() != nil {
		conn, err = e.transport.Dial(ctx, linkAddress{}, tlsConfig(), e.config)
	}
	e.current <- conn
	return conn, err
}

// greet opens a stream, and waits for the Exit's answer.
func greet(ctx context.Context, conn *quic.Conn) (*quic.Stream, error) {
	stream, err := conn.OpenStreamSync(ctx)
	if err != nil {
		return nil, err
	}
	stop := context.AfterFunc(ctx, func() { cancelStream(stream, codeReset) })
	defer stop()
	var greeting [greetingSize]byte
	_, err = stream.Write(greeting[:])
	if err == nil {
		_, err = io.ReadFull(stream, greeting[:1])
	}
	if err != nil {
		cancelStream(stream, codeReset)
		return nil, cmp.Or(ctx.Err(), err)
	}
	return stream, nil
}
