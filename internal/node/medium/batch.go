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
	data  unix.Iovec
	name  name
	stamp struct {
		header unix.Cmsghdr
		time   unix.Timespec
	}
}

func newBatch(n int) ([]message, []slot) {
	messages, slots := make([]message, n), make([]slot, n)
	for i := range messages {
		header := &messages[i].header
		header.Name, header.Namelen, header.Iov = &slots[i].name[0], uint32(len(name{})), &slots[i].data
		header.SetIovlen(1)
	}
	return messages, slots
}

// A Datagram is valid until its Reader reads again.
type Datagram struct {
	// Data is cut to the reader's size; Length is the true one.
	Data   []byte
	Length int
	From   netip.AddrPort
	// Stamp is the kernel's receive time, in Unix nanoseconds.
	Stamp int64
}

// A Reader holds the buffers for one batch. It does not allocate.
type Reader struct {
	messages  []message
	slots     []slot
	buffer    []byte
	size      int
	datagrams []Datagram
}

// NewReader returns a reader of batches of n datagrams of the given size.
func NewReader(n, size int) *Reader {
	r := &Reader{buffer: make([]byte, n*size), size: size, datagrams: make([]Datagram, n)}
	r.messages, r.slots = newBatch(n)
	for i := range r.slots {
		r.slots[i].data.Base = &r.buffer[i*size]
		r.slots[i].data.SetLen(size)
		r.messages[i].header.Control = (*byte)(unsafe.Pointer(&r.slots[i].stamp))
	}
	return r
}

// Read returns up to limit waiting datagrams, and never blocks.
func (r *Reader) Read(s *Socket, limit int) []Datagram {
	limit = min(limit, len(r.messages))
	for i := range limit {
		r.messages[i].header.Namelen = uint32(len(name{}))
		r.messages[i].header.SetControllen(int(unsafe.Sizeof(r.slots[i].stamp)))
	}
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&r.messages[0])), uintptr(limit), unix.MSG_TRUNC, 0, 0)
	if errno != 0 {
		return nil // an unconnected datagram socket has no error but "empty"
	}
	for i := range int(n) {
		length := int(r.messages[i].length)
		r.datagrams[i] = Datagram{r.buffer[i*r.size:][:min(length, r.size)], length, r.slots[i].name.get(), r.slots[i].stamp.time.Nano()}
	}
	return r.datagrams[:n]
}

// A Writer gathers datagrams and sends them in order. It does not allocate.
type Writer struct {
	messages []message
	slots    []slot
	n        int
}

// NewWriter returns a writer with room for n datagrams between flushes.
func NewWriter(n int) *Writer {
	w := &Writer{}
	w.messages, w.slots = newBatch(n)
	return w
}

// Add queues a datagram. Data is not copied.
func (w *Writer) Add(data []byte, to netip.AddrPort) {
	s := &w.slots[w.n]
	s.data.Base = unsafe.SliceData(data)
	s.data.SetLen(len(data))
	s.name.set(to)
	w.n++
}

// Flush sends what was added, and never blocks. A datagram that the kernel
// refuses does not hold up the others; Flush returns their number and the last
// reason.
func (w *Writer) Flush(s *Socket) (failed int, reason unix.Errno) {
	for next := 0; next < w.n; {
		n, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&w.messages[next])), uintptr(w.n-next), 0, 0, 0)
		if errno != 0 {
			n, failed, reason = 1, failed+1, errno
		}
		next += int(n)
	}
	w.n = 0
	return failed, reason
}
