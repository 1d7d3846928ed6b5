package forward

import (
	"context"
	"errors"
	"io"
	"sync"
	"sync/atomic"

	"github.com/quic-go/quic-go"
)

// splice copies both ways until both halves are closed. If either fails, it resets
// the TCP connection and the stream.
func (e *end) splice(program *local, conn *quic.Conn, stream *quic.Stream) {
	cut := sync.OnceFunc(func() {
		program.reset()
		cancelStream(stream, codeReset)
	})
	// Both copies may be waiting for the program, and would then miss a failure of the stream.
	stopWatchingConn := context.AfterFunc(conn.Context(), func() {
		cut()
		e.reportLoss(context.Cause(conn.Context()))
	})
	defer stopWatchingConn()
	stopWatchingStream := context.AfterFunc(stream.Context(), func() {
		if !errors.Is(context.Cause(stream.Context()), quic.ErrStreamClosed) {
			cut()
		}
	})
	defer stopWatchingStream()

	half := func(to io.Writer, from io.Reader, closeWrite func() error) {
		_, err := io.Copy(to, from)
		if err == nil {
			err = closeWrite()
		}
		if err != nil {
			cut()
			e.reportLoss(err)
		}
	}
	var sending sync.WaitGroup
	sending.Go(func() { half(stream, program, stream.Close) })
	half(countingWriter{program, &e.delivered}, stream, program.conn.CloseWrite)
	sending.Wait()
	program.finish()
}

// reportLoss reports an error that means the death of the QUIC connection.
// A program's own reset is not the tunnel's trouble.
func (e *end) reportLoss(err error) {
	switch {
	case errors.As(err, new(*quic.IdleTimeoutError)):
		e.report("TCP connections were reset, since the tunnel's other end was silent for %v", idleTimeout)
	case errors.As(err, new(*quic.StatelessResetError)), errors.As(err, new(*quic.ApplicationError)):
		e.report("TCP connections were reset, since the tunnel's other end has restarted")
	case errors.As(err, new(*quic.TransportError)):
		e.report("TCP connections were reset, since QUIC failed in the tunnel: %v", err)
	}
}

type countingWriter struct {
	to    io.Writer
	total *atomic.Uint64
}

func (w countingWriter) Write(data []byte) (int, error) {
	n, err := w.to.Write(data)
	w.total.Add(uint64(n))
	return n, err
}
