//go:build linux

// Package medium moves datagrams in batches, with the kernel's receive times.
// Go's poller never watches its sockets: an arrival wakes nothing unless a
// thread has asked for that with Wait.
package medium

import (
	"errors"
	"fmt"
	"net/netip"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// WantedBuffer is the socket buffer to ask for: some 3,000 cells.
const WantedBuffer = 4 << 20

// A Socket is a non-blocking datagram socket.
type Socket struct{ fd int }

func sockaddr(addr netip.AddrPort) (family int, name unix.Sockaddr) {
	if addr.Addr().Is4() {
		return unix.AF_INET, &unix.SockaddrInet4{Port: int(addr.Port()), Addr: addr.Addr().As4()}
	}
	return unix.AF_INET6, &unix.SockaddrInet6{Port: int(addr.Port()), Addr: addr.Addr().As16()}
}

// Listen returns a UDP socket bound to addr.
func Listen(addr netip.AddrPort) (*Socket, error) {
	family, name := sockaddr(addr)
	s, err := open(family, WantedBuffer)
	if err != nil {
		return nil, err
	}
	if err := unix.Bind(s.fd, name); err != nil {
		s.Close()
		return nil, ExplainBind(addr, err)
	}
	return s, nil
}

func open(family, buffer int) (*Socket, error) {
	fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("cannot open a socket: %w", err)
	}
	s := &Socket{fd}
	if err := errors.Join(
		s.askTimes(),
		s.setBuffer(unix.SO_RCVBUFFORCE, unix.SO_RCVBUF, buffer),
		s.setBuffer(unix.SO_SNDBUFFORCE, unix.SO_SNDBUF, buffer),
	); err != nil {
		s.Close()
		return nil, fmt.Errorf("cannot set up a socket: %w", err)
	}
	return s, nil
}

// askTimes settles for microseconds under an emulator or a sandbox that has nothing finer.
func (s *Socket) askTimes() error {
	if unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1) == nil {
		return nil
	}
	return unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_TIMESTAMP, 1)
}

// setBuffer passes the host's cap if the process has the privilege.
func (s *Socket) setBuffer(forced, plain, size int) error {
	if unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, forced, size) == nil {
		return nil
	}
	return unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, plain, size)
}

// Coalesce lets the kernel hand over the datagrams of a segmented send in one piece. A
// kernel that cannot goes on cutting them apart.
func (s *Socket) Coalesce() { _ = unix.SetsockoptInt(s.fd, unix.SOL_UDP, unix.UDP_GRO, 1) }

// enable sets the option of the socket's family.
func (s *Socket) enable(v4, v6, value int) error {
	if s.Addr().Addr().Is4() {
		return unix.SetsockoptInt(s.fd, unix.SOL_IP, v4, value)
	}
	return unix.SetsockoptInt(s.fd, unix.SOL_IPV6, v6, value)
}

// AskDestinations fills in Datagram.To.
func (s *Socket) AskDestinations() error { return s.enable(unix.IP_PKTINFO, unix.IPV6_RECVPKTINFO, 1) }

// AskRefusals makes Refusals work.
func (s *Socket) AskRefusals() error { return s.enable(unix.IP_RECVERR, unix.IPV6_RECVERR, 1) }

// Refusals returns the number of sends since the last call that ICMP has answered with an error.
func (s *Socket) Refusals() (n int) {
	var header unix.Msghdr
	for ; ; n++ {
		if _, _, errno := unix.RawSyscall(unix.SYS_RECVMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&header)), unix.MSG_ERRQUEUE); errno != 0 {
			return n
		}
	}
}

// Close releases the socket.
func (s *Socket) Close() { unix.Close(s.fd) }

// Addr returns the address to which a UDP socket is bound.
func (s *Socket) Addr() netip.AddrPort {
	name, _ := unix.Getsockname(s.fd)
	switch name := name.(type) {
	case *unix.SockaddrInet4:
		return netip.AddrPortFrom(netip.AddrFrom4(name.Addr), uint16(name.Port))
	case *unix.SockaddrInet6:
		return netip.AddrPortFrom(netip.AddrFrom16(name.Addr), uint16(name.Port))
	}
	return netip.AddrPort{}
}

func (s *Socket) memory(field int) uint32 {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	_, _, _ = unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(s.fd), unix.SOL_SOCKET, unix.SO_MEMINFO,
		uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0) // fails only on a closed socket
	return info[field]
}

// Drops returns the number of datagrams that the kernel dropped at this socket.
func (s *Socket) Drops() uint64 { return uint64(s.memory(unix.SK_MEMINFO_DROPS)) }

// Buffer returns the size of the receive buffer, in the terms of rmem_max.
func (s *Socket) Buffer() int {
	size, _ := unix.GetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_RCVBUF) // fails only on a closed socket
	return size / 2
}

// Wait blocks until a datagram waits, the timeout passes or a signal arrives. It
// keeps the goroutine's processor, so it is for a thread that has one to itself.
func (s *Socket) Wait(timeout time.Duration) {
	fd, limit := unix.PollFd{Fd: int32(s.fd), Events: unix.POLLIN}, unix.NsecToTimespec(int64(max(timeout, 0)))
	_, _, _ = unix.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(&fd)), 1, uintptr(unsafe.Pointer(&limit)), 0, 0, 0)
}

// A Watch asks many sockets at once whether a datagram waits.
type Watch struct{ fds []unix.PollFd }

// Poll does not block. Afterwards Ready takes an index into sockets.
func (w *Watch) Poll(sockets []*Socket) {
	w.fds = w.fds[:0]
	for _, s := range sockets {
		w.fds = append(w.fds, unix.PollFd{Fd: int32(s.fd), Events: unix.POLLIN})
	}
	if len(w.fds) > 0 {
		_, _ = unix.Poll(w.fds, 0) // after a failure nothing is ready, and the caller polls again
	}
}

// Ready reports whether the latest Poll found a datagram at socket i.
func (w *Watch) Ready(i int) bool { return w.fds[i].Revents != 0 }
