//go:build linux

package sniffer

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/veilhop/veilhop/internal/eavesdrop/capture"
	"github.com/veilhop/veilhop/internal/node/medium"
	"github.com/veilhop/veilhop/internal/node/metrics"
	"github.com/veilhop/veilhop/internal/node/peer"
	"github.com/veilhop/veilhop/internal/program"
)

// The sniffer reads on a clock of its own. The kernel has stamped each packet
// already, and waking for it would take a core from the nodes just as they send.
const (
	poll = 5 * time.Millisecond
	// A batch takes some 30 µs, after which a node on the same core may go ahead.
	batch, mostBatches = 16, 4096
	// mostHeard is the cells a second for which a buffer is asked.
	mostHeard = 500e3
	// checkEvery is how soon a deleted interface is noticed.
	checkEvery = 250 * time.Millisecond
)

type recorder struct {
	// sockets is indexed like interfaces, unless there are none.
	sockets    []*medium.Socket
	interfaces []string
	only       map[uint16]bool
	reader     *medium.Reader
	out        *capture.Writer
	address    netip.AddrPort // not valid on an interface
	packets    atomic.Uint64
}

// Run records until ctx is done.
func (c *Record) Run(ctx context.Context) (err error) {
	ctx, log := c.Start(ctx)
	if err := c.complete(); err != nil {
		return program.BadInput(err)
	}
	giveWay()
	r := &recorder{reader: medium.NewReader(batch, c.Snap)}
	defer func() {
		for _, socket := range r.sockets {
			socket.Close()
		}
	}()
	if err := r.open(ctx, c); err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	if c.Metrics != "" {
		listener, err := net.Listen("tcp", c.Metrics)
		if err != nil {
			return fmt.Errorf("cannot serve metrics: %w", err)
		}
		counts := metrics.Sniffer(func() (uint64, uint64) { return r.packets.Load(), r.drops() })
		group.Go(func() error { return metrics.Serve(ctx, listener, counts, func() string { return "" }) })
	}
	if r.out, err = capture.Create(c.Out, c.Snap, int64(c.MaxSize)); err != nil {
		return program.BadInput(err)
	}
	log.Info("started", "version", program.Version, "out", c.Out)
	group.Go(func() error { return r.record(ctx) })
	err = group.Wait()
	if closing := r.out.Close(); err == nil {
		err = closing
	}
	level := slog.LevelInfo
	if r.drops() > 0 {
		level = slog.LevelWarn
	}
	log.Log(ctx, level, "stopped", "recorded", r.packets.Load(), "missed", r.drops())
	return err
}

// giveWay keeps the sniffer's threads from preempting a node as they wake. They
// still get their share of the CPU, and later threads inherit the policy.
func giveWay() {
	for _, thread := range program.Threads() {
		if attr, err := unix.SchedGetAttr(thread, 0); err == nil && attr.Policy == unix.SCHED_NORMAL {
			attr.Policy = unix.SCHED_BATCH
			_ = unix.SchedSetAttr(thread, attr, 0) // a sandbox may forbid it
		}
	}
}

func (r *recorder) drops() (missed uint64) {
	for _, socket := range r.sockets {
		missed += socket.Drops()
	}
	return missed
}

func (r *recorder) open(ctx context.Context, c *Record) (err error) {
	if c.Interface != "" {
		r.interfaces, r.only = strings.Split(c.Interface, ","), map[uint16]bool{}
		for _, port := range c.Only {
			r.only[port] = true
		}
		for _, name := range r.interfaces {
			socket, err := medium.OpenPassive(name, c.Port)
			if err != nil {
				return err
			}
			r.sockets = append(r.sockets, socket)
		}
		return nil
	}
	if r.address, err = peer.Resolve(ctx, c.Listen, netip.Addr{}); err != nil {
		return program.BadInput(errors.Join(fmt.Errorf("--listen is %q; it must be host:port", c.Listen), err))
	}
	socket, err := medium.Listen(r.address)
	if err != nil {
		return err
	}
	_ = socket.FitBuffer(mostHeard) // what the host allows will do, and drops are counted
	if r.sockets = append(r.sockets, socket); c.Coalesce {
		socket.Coalesce()
	}
	return nil
}

func (r *recorder) record(ctx context.Context) (err error) {
	for live, checked := true, time.Now(); live && err == nil; {
		live = peer.Pause(ctx, poll)
		if !live || time.Since(checked) > checkEvery {
			checked = time.Now()
			for i, name := range r.interfaces {
				err = errors.Join(err, r.sockets[i].Gone(name))
			}
		}
		for _, socket := range r.sockets {
			// The bound lets a flood neither postpone the flush nor prevent the stop.
			for i, n, behind := 0, batch, false; i < mostBatches && n == batch; i++ {
				if !behind { // beside a busy node, each yield costs a whole time slice
					_, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0)
				}
				datagrams := r.reader.Read(socket, batch)
				if err := r.write(datagrams); err != nil {
					return err
				}
				n = len(datagrams)
				behind = n > 0 && time.Since(time.Unix(0, datagrams[n-1].Stamp)) > 2*poll
			}
		}
		err = errors.Join(err, r.out.Flush(r.drops()))
	}
	return err
}

// wanted takes a packet that the socket's filter has found to be UDP.
func (r *recorder) wanted(packet []byte) bool {
	header := 40
	if len(packet) > 0 && packet[0]>>4 == 4 {
		header = 4 * int(packet[0]&15)
	}
	return len(r.only) == 0 || len(packet) >= header+4 && (r.only[binary.BigEndian.Uint16(packet[header:])] || r.only[binary.BigEndian.Uint16(packet[header+2:])])
}

func (r *recorder) write(datagrams []medium.Datagram) (err error) {
	for i := 0; i < len(datagrams) && err == nil; i++ {
		if d := &datagrams[i]; r.address.IsValid() {
			err = r.out.WriteUDP(d.Stamp, d.From, r.address, d.Data, d.Length)
		} else if r.wanted(d.Data) {
			err = r.out.WriteIP(d.Stamp, d.Data, d.Length)
		} else {
			continue
		}
		r.packets.Add(1)
	}
	return err
}
