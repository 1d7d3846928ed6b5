//go:build linux

package medium

import (
	"encoding/binary"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

// message is the kernel's struct mmsghdr.
type message struct {
	header unix.Msghdr
	length uint32
}

// A name holds a sockaddr_in or a sockaddr_in6.
type name [unix.SizeofSockaddrInet6]byte

func (n *name) get() netip.AddrPort {
	port := binary.BigEndian.Uint16(n[2:])
	if binary.NativeEndian.Uint16(n[:]) == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte(n[4:8])), port)
	}
	return netip.AddrPortFrom(netip.AddrFrom16([16]byte(n[8:24])), port)
}

func (n *name) set(addr netip.AddrPort) {
	*n = name{}
	binary.BigEndian.PutUint16(n[2:], addr.Port())
	if addr.Addr().Is4() {
		binary.NativeEndian.PutUint16(n[:], unix.AF_INET)
		*(*[4]byte)(n[4:]) = addr.Addr().As4()
	} else {
		binary.NativeEndian.PutUint16(n[:], unix.AF_INET6)
		*(*[16]byte)(n[8:]) = addr.Addr().As16()
	}
}

// A slot is what one message points to.
type slot struct {
	data unix.Iovec
	name name
	// control has room for a timestamp, a segment size and an address.
	control [13]uint64
}

func (s *slot) controlBytes() []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(&s.control)), unsafe.Sizeof(s.control))
}

func newBatch(n int) ([]message, []slot) {
	messages, slots := make([]message, n), make([]slot, n)
	for i := range messages {
		header := &messages[i].header
		header.Name, header.Namelen, header.Iov = &slots[i].name[0], uint32(len(name{})), &slots[i].data
		header.SetIovlen(1)
		header.Control = &slots[i].controlBytes()[0]
	}
	return messages, slots
}
