//go:build linux

package daemon

import (
	"context"
	"fmt"
	"net"
	"net/netip"

	"github.com/veilhop/veilhop/internal/node/control"
	"github.com/veilhop/veilhop/internal/node/linkkey"
	"github.com/veilhop/veilhop/internal/node/medium"
	"github.com/veilhop/veilhop/internal/node/peer"
	"github.com/veilhop/veilhop/internal/node/settings"
)

// ports are the four on which a daemon listens.
type ports struct {
	address, group netip.AddrPort
	channel        *medium.Socket
	outlets        []*medium.Socket // for the tap, and then for the neighbours or the group
	link, control  *peer.Endpoint
	metrics        net.Listener
}

func openPorts(ctx context.Context, conf *settings.Node, identity *peer.Identity) (p *ports, err error) {
	p = &ports{}
	if err = p.open(ctx, conf, identity); err != nil {
		p.close()
	}
	return p, err
}

func (p *ports) open(ctx context.Context, conf *settings.Node, identity *peer.Identity) (err error) {
	if p.address, err = peer.AwaitName(ctx, conf.Channel, netip.Addr{}); err != nil {
		return err
	}
	var groups []netip.Addr
	for _, heard := range conf.Hears {
		if group, err := netip.ParseAddr(heard.Group); err == nil {
			groups = append(groups, group)
		}
	}
	if group, err := netip.ParseAddr(conf.Group); err == nil {
		p.group = netip.AddrPortFrom(group, p.address.Port())
	}
	if p.channel, err = medium.OpenChannel(p.address, p.group.IsValid(), groups); err != nil {
		return err
	}
	if p.group.IsValid() {
		p.outlets = []*medium.Socket{p.channel, p.channel}
	} else if p.outlets, err = p.channel.Outlets(1 + len(conf.Neighbours)); err != nil {
		return err
	}
	if p.link, err = listenQUIC(netip.AddrPortFrom(p.address.Addr(), p.address.Port()+settings.LinkPort), identity, linkkey.Protocol); err != nil {
		return err
	}
	addr, err := peer.AwaitName(ctx, conf.Control, netip.Addr{})
	if err != nil {
		return err
	}
	if p.control, err = listenQUIC(addr, identity, control.Protocol, control.OlderProtocols...); err != nil || conf.Metrics == "" {
		return err
	}
	if addr, err = peer.AwaitName(ctx, conf.Metrics, netip.Addr{}); err != nil {
		return err
	}
	if ip := addr.Addr(); ip.IsUnspecified() || ip == p.address.Addr() && !ip.IsLoopback() {
		return fmt.Errorf("metrics at %s would show the session to the network that carries the cells; use loopback or a management address", addr)
	}
	if p.metrics, err = net.Listen("tcp", addr.String()); err != nil {
		return medium.ExplainBind(addr, err)
	}
	return nil
}

func listenQUIC(addr netip.AddrPort, identity *peer.Identity, protocol string, older ...string) (*peer.Endpoint, error) {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
	if err != nil {
		return nil, medium.ExplainBind(addr, err)
	}
	return peer.NewEndpoint(identity, conn, protocol, older...)
}

func (p *ports) close() {
	if p.channel != nil {
		p.channel.Close()
	}
	for _, outlet := range p.outlets {
		if outlet != p.channel {
			outlet.Close()
		}
	}
	for _, endpoint := range []*peer.Endpoint{p.link, p.control} {
		if endpoint != nil {
			endpoint.Close()
		}
	}
	if p.metrics != nil {
		p.metrics.Close()
	}
}
