package forward

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"time"
)

// tcpConn is what is needed of a *net.TCPConn.
type tcpConn interface {
	net.Conn
	CloseWrite() error
	SetLinger(seconds int) error
}

// A local is the TCP connection to a program. It never mistakes a reset for the end
// of the data, and ends in a reset itself unless finish is called.
type local struct {
	conn tcpConn
	// writeError holds the first failure of a write, or nil. It is empty during a write.
	writeError chan error
}

// newLocal takes over conn, also if it fails.
func newLocal(conn net.Conn) (*local, error) {
	tcp, ok := conn.(tcpConn)
	if !ok {
		conn.Close()
		return nil, fmt.Errorf("a %T is not a TCP connection", conn)
	}
	// Set now, this also gives a reset if the process is killed.
	if err := tcp.SetLinger(0); err != nil {
		conn.Close()
		return nil, err
	}
	l := &local{conn: tcp, writeError: make(chan error, 1)}
	l.writeError <- nil
	return l, nil
}

// Read returns io.EOF only if the program closed its half. Linux reports a reset to
// one call only, and if that is a write, reads find a plain end. So at the end, Read
// interrupts the write in progress and looks at its result.
func (l *local) Read(buffer []byte) (int, error) {
	n, err := l.conn.Read(buffer)
	if !errors.Is(err, io.EOF) {
		return n, err
	}
	_ = l.conn.SetWriteDeadline(time.Now()) // this fails only once closed, when writes do too
	failure := <-l.writeError
	_ = l.conn.SetWriteDeadline(time.Time{})
	l.writeError <- failure
	if failure != nil {
		return n, failure
	}
	return n, io.EOF
}

// Write carries on where Read interrupts it.
func (l *local) Write(data []byte) (written int, err error) {
	for written < len(data) && err == nil {
		earlier := <-l.writeError
		var n int
		n, err = l.conn.Write(data[written:])
		written += n
		if errors.Is(err, os.ErrDeadlineExceeded) {
			err = nil
		}
		l.writeError <- cmp.Or(earlier, err)
	}
	return written, err
}

// reset cuts the connection.
func (l *local) reset() { l.conn.Close() }

// finish closes the connection, and lets the kernel send what it still holds.
func (l *local) finish() {
	_ = l.conn.SetLinger(-1) // this fails only after reset
	l.conn.Close()
}
