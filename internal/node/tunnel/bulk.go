//go:build linux

package tunnel

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/veilhop/veilhop/internal/model/repair"
	"github.com/veilhop/veilhop/internal/node/transfer"
)

const (
	// bulkPrefix is the first byte of a payload that holds a piece of a file, which brings its own FEC.
	bulkPrefix = 2
	// bulkClient is the number under which files leave the exit.
	bulkClient = 0
)

// A bulkPort takes file transfers over TCP, on the tunnel's listen address. TCP
// lets the lane slow the sender down, which UDP cannot.
type bulkPort struct {
	// channel is that of the session that runs, or nil before the first call of feed.
	channel atomic.Pointer[repair.Channel]
	pieces  chan []byte
	stop    context.CancelFunc
	done    sync.WaitGroup
}

func listenBulk(addr netip.AddrPort) (*bulkPort, error) {
	listener, err := listenTCP(addr)
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	b := &bulkPort{pieces: make(chan []byte, 256), stop: func() { stop(); listener.Close() }}
	b.done.Go(func() {
		var busy sync.Mutex
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			if !busy.TryLock() {
				_ = transfer.Greet(conn, transfer.Greeting{Busy: true}) // the close tells it too
				conn.Close()
				continue
			}
			b.done.Go(func() {
				defer conn.Close()
				defer context.AfterFunc(ctx, func() { conn.Close() })()
				complete := b.take(ctx, conn)
				if busy.Unlock(); complete {
					_ = transfer.Confirm(conn) // a sender that has left needs none
				}
			})
		}
	})
	return b, nil
}

// take queues one transfer's pieces, and reports whether the lane got them all.
func (b *bulkPort) take(ctx context.Context, conn net.Conn) bool {
	for b.channel.Load() == nil && ctx.Err() == nil {
		time.Sleep(time.Millisecond)
	}
	if ctx.Err() != nil || transfer.Greet(conn, transfer.Greeting{Channel: *b.channel.Load()}) != nil {
		return false
	}
	for in := bufio.NewReader(conn); ; {
		if conn.SetReadDeadline(time.Now().Add(time.Minute)) != nil {
			return false
		}
		piece, err := transfer.ReadPiece(in)
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return false
		}
		select {
		case b.pieces <- piece:
		case <-ctx.Done():
			return false
		}
	}
	for len(b.pieces) > 0 && ctx.Err() == nil {
		time.Sleep(10 * time.Millisecond)
	}
	return ctx.Err() == nil
}

// feed gives the lane pieces while no datagram waits.
func (b *bulkPort) feed(s *source) {
	b.channel.Store(&s.Code.Channel)
	for len(b.pieces) > 0 && s.sender.HasRoomAside() {
		s.sender.PutAside([]byte{bulkPrefix}, <-b.pieces)
	}
}
