//go:build linux

package live

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"

	"github.com/veilhop/veilhop/internal/files/netfile"
	"github.com/veilhop/veilhop/internal/lab/docker"
	"github.com/veilhop/veilhop/internal/lab/namespaces"
	"github.com/veilhop/veilhop/internal/lab/process"
	"github.com/veilhop/veilhop/internal/node/peer"
	"github.com/veilhop/veilhop/internal/node/settings"
	"github.com/veilhop/veilhop/internal/program"
)

// reserve finds a node's four ports, below the range that the kernel hands out.
// It holds the first one's TCP twin for the whole run, which keeps other runs off
// them even while the daemon restarts.
func (l *lab) reserve(ip netip.Addr) (port int, err error) {
	const first, last = 20000, 32000
	for range 200 {
		port = first + settings.Ports*rand.N((last-first)/settings.Ports)
		var lock net.Listener
		if lock, err = net.Listen("tcp", at(ip, port).String()); err != nil {
			continue
		}
		if err = probe(ip, port); err == nil {
			l.undo = append(l.undo, lock.Close)
			return port, nil
		}
		lock.Close()
	}
	return 0, fmt.Errorf("cannot find free ports on %s: %w", ip, err)
}

func at(ip netip.Addr, port int) netip.AddrPort { return netip.AddrPortFrom(ip, uint16(port)) }

func probe(ip netip.Addr, port int) error {
	for offset := range settings.Ports {
		var socket io.Closer
		var err error
		if addr := at(ip, port+offset).String(); offset == settings.MetricsPort {
			socket, err = net.Listen("tcp", addr)
		} else {
			socket, err = net.ListenPacket("udp", addr)
		}
		if err != nil {
			return err
		}
		socket.Close()
	}
	return nil
}

// placeTap gives the sniffer its addresses in the host's own namespace.
func (l *lab) placeTap(ip, metrics netip.Addr) error {
	tapPort, err := l.reserve(ip)
	if err != nil {
		return err
	}
	metricsPort, err := l.reserve(metrics)
	l.tap, l.snifferMetrics = at(ip, tapPort), at(metrics, metricsPort+settings.MetricsPort)
	return err
}

var localhost = netip.MustParseAddr("127.0.0.1")

func (l *lab) onLoopback(context.Context) error {
	ip := localhost
	if l.IPv6 {
		ip = netip.IPv6Loopback()
	}
	for range l.Nodes {
		port, err := l.reserve(ip)
		if err != nil {
			return err
		}
		l.places = append(l.places, settings.Place{Host: ip.String(), Port: port, Management: ip.String()})
	}
	l.launch = native
	return errors.Join(l.placeTap(ip, ip), l.listenForControl(ip))
}

func (l *lab) inNamespaces(context.Context) error {
	family := namespaces.IPv4
	if l.IPv6 {
		family = namespaces.IPv6
	}
	built, err := namespaces.Build(l.Network, family)
	if err != nil {
		return err
	}
	l.undo = append(l.undo, built.Remove)
	for _, node := range built.Nodes {
		l.places = append(l.places, settings.Place{Host: node.Air.String(), Port: netfile.DefaultPort, Management: node.Management.String()})
	}
	l.launch = func(id int, program, dir string) (process.Spec, error) {
		spec, err := native(id, program, dir)
		spec.Enter = built.Nodes[id].Enter
		return spec, err
	}
	l.multicast, l.hub, l.snifferMetrics = l.Multicast, &built.Hub, at(built.Hub.Management, netfile.DefaultPort+settings.MetricsPort)
	l.Say("the bridges are in the namespace %s", built.Hub.Name)
	return built.Hub.Do(func() error { return l.listenForControl(built.Hub.Management) })
}

func (l *lab) inContainers(context.Context) error {
	image, err := process.Image("relayd", "sourced")
	if err != nil {
		return err
	}
	built, err := docker.Build(image)
	if err != nil {
		return err
	}
	l.undo = append(l.undo, built.Remove)
	for id := range l.Nodes {
		l.places = append(l.places, settings.Place{
			Host: docker.Address(built.Air, id).String(), Port: netfile.DefaultPort, Management: docker.Address(built.Management, id).String(),
		})
	}
	l.launch = func(id int, program, dir string) (spec process.Spec, err error) {
		c := docker.Container{
			Node: id, Slug: settings.Slugs(l.Network)[id], Dir: dir, Realtime: l.Realtime,
			Command: []string{"/" + program, "--exit-with-stdin", "--config=/node/" + settings.NodeFile},
		}
		if c.User, err = settings.ContainerUser(dir); err == nil {
			spec.Command, err = built.Create(c)
		}
		return spec, err
	}
	return errors.Join(l.placeTap(docker.Address(built.Air, -1), localhost), l.listenForControl(docker.Address(built.Management, -1)))
}

func (l *lab) onHosts(ctx context.Context) (err error) {
	if l.deployment, err = settings.LoadController(l.Deployment, l.Network); err != nil {
		return program.BadInput(err)
	}
	first := &l.deployment.Nodes[0]
	forCells, err := ownAddress(ctx, first.Channel)
	if err != nil && l.Tap == "" {
		return err
	}
	forControl, err := ownAddress(ctx, first.Control)
	if err != nil {
		return err
	}
	if l.Tap == "" {
		return errors.Join(l.placeTap(forCells, localhost), l.listenForControl(forControl))
	}
	if err := errors.Join(l.placeTap(localhost, localhost), l.listenForControl(forControl)); err != nil {
		return err
	}
	l.tap, err = peer.Resolve(ctx, l.Tap, forCells)
	return program.BadInput(err)
}

// ownAddress asks the routing table which of this host's addresses faces a node.
// Nothing is sent.
func ownAddress(ctx context.Context, node string) (netip.Addr, error) {
	addr, err := peer.AwaitName(ctx, node, netip.Addr{})
	if err != nil {
		return netip.Addr{}, err
	}
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(addr))
	if err != nil {
		return netip.Addr{}, fmt.Errorf("this host has no route to %s: %w", node, err)
	}
	defer conn.Close()
	own, err := netip.ParseAddrPort(conn.LocalAddr().String())
	return own.Addr(), err
}
