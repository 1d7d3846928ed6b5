//go:build linux

package medium

import (
	"net"
	"net/netip"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A Polled socket is one that Go's poller watches, for traffic that may wake the runtime. Its system calls
// never block, so it does not tell the scheduler of them. That would wake the runtime's monitor, which
// then costs more than the packet. It knows nothing of IPv6 zones.
type Polled struct{ conn syscall.RawConn }

// Poll wraps a socket, which its owner still closes.
func Poll(conn *net.UDPConn) (Polled, error) {
	raw, err := conn.SyscallConn()
	return Polled{raw}, err
}

// ReadFromUDPAddrPort is that of net.UDPConn.
func (p Polled) ReadFromUDPAddrPort(data []byte) (int, netip.AddrPort, error) {
	var from name
	n, err := exchange(p.conn.Read, func(fd uintptr) (uintptr, uintptr, unix.Errno) {
		size := uint32(len(from))
		return unix.RawSyscall6(unix.SYS_RECVFROM, fd, uintptr(unsafe.Pointer(unsafe.SliceData(data))), uintptr(len(data)), 0, uintptr(unsafe.Pointer(&from)), uintptr(unsafe.Pointer(&size)))
	})
	return n, from.get(), err
}

// WriteToUDPAddrPort is that of net.UDPConn.
func (p Polled) WriteToUDPAddrPort(data []byte, addr netip.AddrPort) (int, error) {
	var to name
	to.set(addr)
	return exchange(p.conn.Write, func(fd uintptr) (uintptr, uintptr, unix.Errno) {
		return unix.RawSyscall6(unix.SYS_SENDTO, fd, uintptr(unsafe.Pointer(unsafe.SliceData(data))), uintptr(len(data)), 0, uintptr(unsafe.Pointer(&to)), uintptr(len(to)))
	})
}

// exchange makes a call, and again whenever the socket has become ready, until it goes through.
func exchange(whenReady func(func(fd uintptr) bool) error, call func(fd uintptr) (uintptr, uintptr, unix.Errno)) (int, error) {
	var n uintptr
	var errno unix.Errno
	if err := whenReady(func(fd uintptr) bool {
		n, _, errno = call(fd)
		return errno != unix.EAGAIN
	}); err != nil {
		return 0, err
	}
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}
