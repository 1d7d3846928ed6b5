//go:build linux

package sniffer

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"strconv"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/veilhop/veilhop/internal/cli/program"
	"github.com/veilhop/veilhop/internal/eavesdrop/capture"
	"github.com/veilhop/veilhop/internal/node/medium"
	"github.com/veilhop/veilhop/internal/node/metrics"
	"github.com/veilhop/veilhop/internal/node/peer"
)

// The sniffer reads on a clock of its own. The kernel has stamped each packet
// already, and waking for it would take a core from the nodes just as they send.
const (
	poll  = 5 * time.Millisecond
	batch = 256
)

type recorder struct {
	socket  *medium.Socket
	reader  *medium.Reader
	out     *capture.Writer
	address netip.AddrPort // not valid on an interface
	packets atomic.Uint64
}

// Run records until ctx is done.
func (c *Record) Run(ctx context.Context) (err error) {
	ctx, log := c.Start(ctx)
	if err := c.complete(); err != nil {
		return program.BadInput(err)
	}
	giveWay()
	r := &recorder{reader: medium.NewReader(batch, c.Snap)}
	if err := r.open(ctx, c); err != nil {
		return err
	}
	defer r.socket.Close()
	group, ctx := errgroup.WithContext(ctx)
	if c.Metrics != "" {
		listener, err := net.Listen("tcp", c.Metrics)
		if err != nil {
			return fmt.Errorf("cannot serve metrics: %w", err)
		}
		counts := metrics.Sniffer(func() (uint64, uint64) { return r.packets.Load(), r.socket.Drops() })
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
	if r.socket.Drops() > 0 {
		level = slog.LevelWarn
	}
	log.Log(ctx, level, "stopped", "recorded", r.packets.Load(), "missed", r.socket.Drops())
	return err
}

// giveWay keeps the sniffer's threads from preempting a node as they wake. They
// still get their share of the CPU, and later threads inherit the policy.
func giveWay() {
	tasks, _ := os.ReadDir("/proc/self/task")
	for _, task := range tasks {
		thread, _ := strconv.Atoi(task.Name())
		if attr, err := unix.SchedGetAttr(thread, 0); err == nil && attr.Policy == unix.SCHED_NORMAL {
			attr.Policy = unix.SCHED_BATCH
			_ = unix.SchedSetAttr(thread, attr, 0) // a sandbox may forbid it
		}
	}
}

func (r *recorder) open(ctx context.Context, c *Record) (err error) {
	if c.Interface != "" {
		r.socket, err = medium.OpenPassive(c.Interface, c.Port)
		return err
	}
	if r.address, err = peer.Resolve(ctx, c.Listen, netip.Addr{}); err != nil {
		return program.BadInput(errors.Join(fmt.Errorf("--listen is %q; it must be host:port", c.Listen), err))
	}
	r.socket, err = medium.Listen(r.address)
	return err
}

func (r *recorder) record(ctx context.Context) error {
	for live := true; live; {
		live = peer.Pause(ctx, poll)
		// The bound lets a flood neither postpone the flush nor prevent the stop.
		for i, n := 0, batch; i < 256 && n == batch; i++ {
			datagrams := r.reader.Read(r.socket, batch)
			if err := r.write(datagrams); err != nil {
				return err
			}
			n = len(datagrams)
		}
		if err := r.out.Flush(r.socket.Drops()); err != nil {
			return err
		}
	}
	return nil
}

func (r *recorder) write(datagrams []medium.Datagram) (err error) {
	for i := 0; i < len(datagrams) && err == nil; i++ {
		if d := &datagrams[i]; r.address.IsValid() {
			err = r.out.WriteUDP(d.Stamp, d.From, r.address, d.Data, d.Length)
		} else {
			err = r.out.WriteIP(d.Stamp, d.Data, d.Length)
		}
		r.packets.Add(1)
	}
	return err
}
