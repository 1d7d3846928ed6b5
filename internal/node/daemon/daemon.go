//go:build linux

// Package daemon runs a node as a process: it opens the ports, starts the paced
// thread, and serves link keys, control and metrics beside it.
package daemon

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"os"
	"runtime/debug"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/veilhop/veilhop/internal/node/control"
	"github.com/veilhop/veilhop/internal/node/core"
	"github.com/veilhop/veilhop/internal/node/linkkey"
	"github.com/veilhop/veilhop/internal/node/metrics"
	"github.com/veilhop/veilhop/internal/node/pacer"
	"github.com/veilhop/veilhop/internal/node/peer"
	"github.com/veilhop/veilhop/internal/node/settings"
	"github.com/veilhop/veilhop/internal/node/tunnel"
	"github.com/veilhop/veilhop/internal/program"
)

// Command is the command line of relayd and sourced.
type Command struct {
	Config string `short:"c" required:"" placeholder:"FILE" help:"The node's configuration, as veilhop deploy writes it."`
	program.Service
	program.Common

	// Relays is set for relayd.
	Relays bool `kong:"-"`
}

type daemon struct {
	*ports
	config        *settings.Node
	log           *slog.Logger
	node          *core.Node
	boot, machine uint64
	costs         pacer.Costs
	upcoming      upcoming
	delivery      delivery
	// bufferWarning depends on the rates, which come with each part.
	bufferWarning atomic.Pointer[string]
}

// Run runs the node until ctx is done.
func (c *Command) Run(ctx context.Context) error {
	ctx, log := c.Start(ctx)
	debug.SetGCPercent(50) // little garbage is made, and hundreds of daemons may share a host
	conf, err := settings.LoadNode(c.Config)
	if err != nil {
		return program.BadInput(err)
	}
	identity, err := peer.LoadIdentity(conf.Key)
	if err != nil {
		return program.BadInput(err)
	}
	d := &daemon{config: conf, log: log.With("node", conf.Name), boot: rand.Uint64() | 1, machine: machine()}
	d.bufferWarning.Store(new(""))
	if d.ports, err = openPorts(ctx, conf, identity); err != nil {
		return err
	}
	defer d.close()
	if d.costs, err = pacer.Calibrate(); err != nil {
		d.log.Warn("the pacer takes its least budgets", "error", err)
	}
	clock, err := pacer.NewHost()
	if err != nil {
		return err
	}
	defer clock.Close()
	var from netip.Addr
	if d.group.IsValid() {
		from = d.address.Addr()
	}
	d.node = core.New(core.Config{
		Clock: clock, Budgets: d.costs.Budgets(), Channel: core.NewChannel(d.channel, d.outlets, from), Links: linkkey.New(conf),
		Gateway: tunnel.NewGateway(d.log), Group: d.group, Relays: c.Relays, Random: core.SecureRandom(), Chance: core.SecureRandom(),
	})
	d.log.Info("started", "version", program.Version, "channel", d.address, "cipher", d.costs.Cipher, "send", d.costs.Send)
	return d.serve(ctx, clock)
}

// machine returns a number for the running kernel, which containers and namespaces share.
func machine() uint64 {
	id, _ := os.ReadFile("/proc/sys/kernel/random/boot_id") // hosts that hide it count as one
	sum := sha256.Sum256(id)
	return binary.BigEndian.Uint64(sum[:])
}

func (d *daemon) serve(ctx context.Context, clock *pacer.Host) error {
	paced := pacer.New(clock, d.node, d.node.Budgets)
	group, ctx := errgroup.WithContext(ctx)
	var stop atomic.Bool
	context.AfterFunc(ctx, func() { stop.Store(true); d.node.Clock.Wake() })
	group.Go(func() error {
		if err := clock.Claim(pacer.Thread{CPU: d.config.CPU, Realtime: d.config.Realtime}); err != nil {
			return err
		}
		for !stop.Load() {
			paced.Step()
		}
		return nil
	})
	group.Go(func() error { return d.node.Links.Keep(ctx, d.link, d.address.Addr(), d.config.Rekey, d.log) })
	group.Go(func() error { return control.Serve(ctx, d.control, d.config.Controller, d.answer) })
	group.Go(func() error { return d.node.Gateway.Run(ctx) })
	group.Go(func() error { d.watch(ctx); return nil })
	if d.metrics != nil {
		shown := metrics.Daemon{Name: d.config.Name, Node: d.node, Guard: paced.Guard, Refused: func() (uint64, uint64) {
			return d.link.Refused(), d.control.Refused()
		}}
		group.Go(func() error { return metrics.Serve(ctx, d.metrics, shown, d.unready) })
	}
	return group.Wait()
}

// unready names the first link that is down.
func (d *daemon) unready() string {
	for _, link := range d.node.Links.States() {
		if !link.Up && link.Outgoing {
			return fmt.Sprintf("the link to %s is down", link.Peer)
		} else if !link.Up {
			return fmt.Sprintf("the link from %s is down", link.Peer)
		}
	}
	return ""
}

func (d *daemon) answer(request *control.Request) *control.Reply {
	reply := &control.Reply{Boot: d.boot, Machine: d.machine, CPU: d.config.CPU, Costs: d.costs, Unready: d.unready()}
	if request.Setup != nil {
		if err := d.setUp(request.Setup); err != nil {
			reply.Error = err.Error()
		}
	}
	if request.Part != nil {
		d.accept(request.Part)
	}
	session, refusal := d.upcoming.state()
	reply.Session, reply.Error = session, cmp.Or(reply.Error, refusal)
	if request.Report {
		status := d.node.Status()
		reply.Report = &control.Report{Tally: status.Tally, Sessions: status.Sessions}
		for i, s := range status.Sessions {
			if s.Session > request.Told {
				status.Sessions[i].Arrivals = d.node.Arrivals(s.Session)
			}
		}
		for _, in := range d.node.Links.In {
			reply.Report.Heard = append(reply.Report.Heard, in.Heard.Load())
		}
		for _, warning := range append(d.node.Gateway.Warnings(), *d.bufferWarning.Load(), explainSendFailure(status)) {
			if warning != "" {
				reply.Report.Warnings = append(reply.Report.Warnings, warning)
			}
		}
	}
	reply.Clock = time.Now()
	return reply
}
