//go:build linux

package medium

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"github.com/veilhop/veilhop/pkg/wire"
)

// OpenChannel returns the socket on which a node sends and hears cells. With
// multicast it joins the given groups, on the interface that has addr.
func OpenChannel(addr netip.AddrPort, multicast bool, groups []netip.Addr) (*Socket, error) {
	link, err := interfaceOf(addr.Addr())
	if err != nil {
		return nil, err
	}
	need, unspecified := wire.CellSize+8+40, netip.IPv6Unspecified()
	if addr.Addr().Is4() {
		need, unspecified = wire.CellSize+8+20, netip.IPv4Unspecified()
	}
	if link.MTU < need {
		return nil, fmt.Errorf("interface %s has an MTU of %d, and a cell needs %d; raise it with: ip link set %s mtu 1500", link.Name, link.MTU, need, link.Name)
	}
	if multicast {
		addr = netip.AddrPortFrom(unspecified, addr.Port()) // a socket bound to one address hears no group
	}
	s, err := Listen(addr)
	if err != nil {
		return nil, err
	}
	s.Coalesce()
	if err = s.forbidFragments(); err == nil && multicast {
		err = s.join(link, groups)
	}
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// forbidFragments makes a path that is too narrow give an error.
func (s *Socket) forbidFragments() error {
	return s.enable(unix.IP_MTU_DISCOVER, unix.IPV6_MTU_DISCOVER, unix.IP_PMTUDISC_DO)
}

// Outlets returns n sockets that send from the address of s, each with a buffer of its own.
// Copies for a neighbour that is down wait for ARP in their socket's buffer, and would
// crowd out those for the others. Each is connected to itself, so that it receives nothing.
// The caller closes them, also after an error.
func (s *Socket) Outlets(n int) (outlets []*Socket, err error) {
	family, name := sockaddr(s.Addr())
	share := func(socket *Socket, on int) error {
		return unix.SetsockoptInt(socket.fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, on)
	}
	for err = share(s, 1); err == nil && len(outlets) < n; {
		var outlet *Socket
		if outlet, err = open(family, WantedBuffer); err == nil {
			outlets, err = append(outlets, outlet), errors.Join(share(outlet, 1), unix.Bind(outlet.fd, name), unix.Connect(outlet.fd, name), outlet.forbidFragments())
		}
	}
	for _, socket := range append([]*Socket{s}, outlets...) { // so that no other program can join them
		err = errors.Join(err, share(socket, 0))
	}
	if err != nil {
		err = fmt.Errorf("cannot open a further socket at %s: %w", s.Addr(), err)
	}
	return outlets, err
}

func interfaceOf(ip netip.Addr) (*net.Interface, error) {
	links, err := net.Interfaces()
	if err != nil {
		return nil, fmt.Errorf("cannot list the network interfaces: %w", err)
	}
	for _, link := range links {
		addrs, _ := link.Addrs() // an interface that has just gone does not have ip
		for _, addr := range addrs {
			if prefix, ok := addr.(*net.IPNet); ok && (prefix.IP.Equal(ip.AsSlice()) || ip.IsLoopback() && prefix.Contains(ip.AsSlice())) {
				return &link, nil
			}
		}
	}
	return nil, ExplainBind(netip.AddrPortFrom(ip, 0), unix.EADDRNOTAVAIL)
}

// A grouper is an ipv4.PacketConn or an ipv6.PacketConn.
type grouper interface {
	JoinGroup(*net.Interface, net.Addr) error
	SetMulticastInterface(*net.Interface) error
	SetMulticastLoopback(bool) error
}

// join lends a duplicate of the socket to x/net. The memberships belong to the
// socket, and closing the duplicate takes it out of Go's poller again.
func (s *Socket) join(link *net.Interface, groups []netip.Addr) error {
	if link.Flags&net.FlagMulticast == 0 {
		return fmt.Errorf("interface %s cannot multicast; use medium: fanout", link.Name)
	}
	fd, err := unix.FcntlInt(uintptr(s.fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return err
	}
	file := os.NewFile(uintptr(fd), "channel")
	defer file.Close()
	conn, err := net.FilePacketConn(file)
	if err != nil {
		return err
	}
	defer conn.Close()
	var g grouper = ipv6.NewPacketConn(conn)
	if s.Addr().Addr().Is4() {
		g = ipv4.NewPacketConn(conn)
	}
	for _, group := range groups {
		if err := g.JoinGroup(link, &net.UDPAddr{IP: group.AsSlice()}); err != nil {
			cure := fmt.Sprintf("raise net.ipv4.igmp_max_memberships to %d in this node's network namespace", len(groups))
			if group.Is6() {
				cure = "double net.core.optmem_max"
			}
			return fmt.Errorf("cannot join %s, one of %d groups: %w; %s, or use medium: fanout", group, len(groups), err, cure)
		}
	}
	return errors.Join(g.SetMulticastInterface(link), g.SetMulticastLoopback(false))
}

// ExplainBind names the cause and the cure of a failure to listen on addr.
func ExplainBind(addr netip.AddrPort, err error) error {
	switch {
	case errors.Is(err, unix.EADDRINUSE):
		return fmt.Errorf("port %d on %s is in use; stop the program that holds it (ss -tulpn shows it), or choose another port", addr.Port(), addr.Addr())
	case errors.Is(err, unix.EADDRNOTAVAIL):
		return fmt.Errorf("%s is not an address of this host; give the node one that is (ip addr shows them)", addr.Addr())
	case errors.Is(err, unix.EACCES):
		return fmt.Errorf("port %d needs privileges; choose a port above 1023, or grant CAP_NET_BIND_SERVICE", addr.Port())
	}
	return fmt.Errorf("cannot listen on %s: %w", addr, err)
}

// FitBuffer makes the socket's buffer hold 100 ms of the given rate. It returns a
// warning if the host caps it below that.
func (s *Socket) FitBuffer(cellsPerSecond float64) string {
	need := int(min(cellsPerSecond/10*wire.CellSize, 256<<20))
	if s.Buffer() < need {
		_ = s.setBuffer(unix.SO_RCVBUFFORCE, unix.SO_RCVBUF, max(need, WantedBuffer)) // the size that results is what counts
	}
	if have := s.Buffer(); have < need {
		return fmt.Sprintf("the socket buffer is capped at %d bytes, under 100 ms of traffic, so a stall can overflow it; raise net.core.rmem_max to %d, or lower the rates", have, need)
	}
	return ""
}
