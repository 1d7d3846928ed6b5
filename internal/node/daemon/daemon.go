//go:build linux

// Package daemon runs a node as a process: it opens the ports, starts the paced
// thread, and serves link keys, control and metrics beside it.
package daemon

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/veilhop/veilhop/internal/cli/program"
	"github.com/veilhop/veilhop/internal/node/control"
	"github.com/veilhop/veilhop/internal/node/core"
	"github.com/veilhop/veilhop/internal/node/linkkey"
	"github.com/veilhop/veilhop/internal/node/metrics"
	"github.com/veilhop/veilhop/internal/node/pacer"
	"github.com/veilhop/veilhop/internal/node/peer"
	"github.com/veilhop/veilhop/internal/node/settings"
	"github.com/veilhop/veilhop/internal/node/tunnel"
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
	config *settings.Node
	log    *slog.Logger
	node   *core.Node
	boot   uint64
	// bufferWarning depends on the rates, which come with each part.
	bufferWarning atomic.Pointer[string]
}

// Run runs the node until ctx is done.
func (c *Command) Run(ctx context.Context) error {
	ctx, log := c.Start(ctx)
	conf, err := settings.LoadNode(c.Config)
	if err != nil {
		return program.BadInput(err)
	}
	identity, err := peer.LoadIdentity(conf.Key)
	if err != nil {
		return program.BadInput(err)
	}
	d := &daemon{config: conf, log: log.With("node", conf.Name), boot: rand.Uint64() | 1}
	d.bufferWarning.Store(new(""))
	if d.ports, err = openPorts(ctx, conf, identity); err != nil {
		return err
	}
	defer d.close()
	clock := pacer.NewHost()
	d.node = core.New(core.Config{
		Clock: clock, Channel: core.NewChannel(d.channel, len(conf.Neighbours)), Links: linkkey.New(conf),
		Gateway: tunnel.NewGateway(d.log), Group: d.group, Relays: c.Relays, Random: core.SecureRandom(),
	})
	d.log.Info("started", "version", program.Version, "channel", d.address)
	return d.serve(ctx, pacer.New(clock, d.node))
}

func (d *daemon) serve(ctx context.Context, paced *pacer.Pacer) error {
	group, ctx := errgroup.WithContext(ctx)
	var stop atomic.Bool
	context.AfterFunc(ctx, func() { stop.Store(true) })
	group.Go(func() error {
		if err := (pacer.Thread{CPU: d.config.CPU, Realtime: d.config.Realtime}).Claim(); err != nil {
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

// answer logs the number of a session but nothing of the node's part in it.
func (d *daemon) answer(request *control.Request) *control.Reply {
	reply := &control.Reply{Boot: d.boot, Clock: time.Now(), Unready: d.unready()}
	if part := request.Part; part != nil {
		if err := d.node.Install(part); err != nil {
			reply.Error = err.Error()
			d.log.Error("refused a session", "session", part.Session, "error", err)
		} else {
			d.log.Info("accepted a session", "session", part.Session)
		}
		if warning := d.channel.BufferWarning(part.HeardRate); *d.bufferWarning.Swap(&warning) == "" && warning != "" {
			d.log.Warn(warning)
		}
	}
	if request.Report {
		status := d.node.Status()
		reply.Report = &control.Report{Tally: status.Tally, Sessions: status.Sessions}
		for _, warning := range []string{*d.bufferWarning.Load(), explainSendFailure(status.SendFailure)} {
			if warning != "" {
				reply.Report.Warnings = append(reply.Report.Warnings, warning)
			}
		}
	}
	reply.Session = d.node.Session()
	return reply
}
