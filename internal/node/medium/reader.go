//go:build linux

package medium

import (
	"encoding/binary"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

// MaxCoalesced is the size that a Reader needs for a socket that coalesces.
const MaxCoalesced = 1 << 16

// A Datagram is valid until its Reader reads again.
type Datagram struct {
	// Data is cut to the reader's size; Length is the true one.
	Data   []byte
	Length int
	From   netip.AddrPort
	// To is the local address, if the socket was asked for it.
	To netip.Addr
	// Stamp is the kernel's receive time, in Unix nanoseconds.
	Stamp int64
	// segment is the size of the datagrams that the kernel has coalesced into this one, or zero.
	segment int
}

// A Reader holds the buffers for one batch. It does not allocate.
type Reader struct {
	messages  []message
	slots     []slot
	buffer    []byte
	size      int
	datagrams []Datagram
	// unsplit is what ReadSplit has read and not yet returned.
	unsplit, split []Datagram
}

// NewReader returns a reader of batches of n datagrams of the given size.
func NewReader(n, size int) *Reader {
	r := &Reader{buffer: make([]byte, n*size), size: size, datagrams: make([]Datagram, n), split: make([]Datagram, 0, n)}
	r.messages, r.slots = newBatch(n)
	for i := range r.slots {
		r.slots[i].data.Base = &r.buffer[i*size]
		r.slots[i].data.SetLen(size)
	}
	return r
}

// Read returns up to limit waiting datagrams, and never blocks. Coalesced ones count as one.
func (r *Reader) Read(s *Socket, limit int) []Datagram {
	limit = min(limit, len(r.messages))
	for i := range limit {
		r.messages[i].header.Namelen = uint32(len(name{}))
		r.messages[i].header.SetControllen(int(unsafe.Sizeof(r.slots[i].control)))
	}
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&r.messages[0])), uintptr(limit), unix.MSG_TRUNC, 0, 0)
	if errno != 0 {
		return nil // it is empty, or has an error that Refusals or Gone tells of
	}
	for i := range int(n) {
		length := int(r.messages[i].length)
		r.datagrams[i] = Datagram{Data: r.buffer[i*r.size:][:min(length, r.size)], Length: length, From: r.slots[i].name.get()}
		r.datagrams[i].annotate(r.slots[i].controlBytes()[:r.messages[i].header.Controllen])
	}
	return r.datagrams[:n]
}

// annotate walks the control messages itself, because x/sys's parser allocates.
func (d *Datagram) annotate(control []byte) {
	for len(control) > unix.SizeofCmsghdr {
		header := (*unix.Cmsghdr)(unsafe.Pointer(&control[0]))
		data := control[unix.SizeofCmsghdr:header.Len]
		switch [2]int32{header.Level, header.Type} {
		case [2]int32{unix.SOL_SOCKET, unix.SCM_TIMESTAMPNS}:
			d.Stamp = (*unix.Timespec)(unsafe.Pointer(&data[0])).Nano()
		case [2]int32{unix.SOL_SOCKET, unix.SCM_TIMESTAMP}:
			d.Stamp = (*unix.Timeval)(unsafe.Pointer(&data[0])).Nano()
		case [2]int32{unix.SOL_UDP, unix.UDP_GRO}:
			d.segment = int(binary.NativeEndian.Uint32(data))
		case [2]int32{unix.SOL_IP, unix.IP_PKTINFO}:
			d.To = netip.AddrFrom4([4]byte(data[4:]))
		case [2]int32{unix.SOL_IPV6, unix.IPV6_PKTINFO}:
			d.To = netip.AddrFrom16([16]byte(data))
		}
		control = control[min(unix.CmsgSpace(len(data)), len(control)):]
	}
}

// ReadSplit is Read with coalesced datagrams taken apart. It reports whether more may wait.
func (r *Reader) ReadSplit(s *Socket, limit int) (datagrams []Datagram, more bool) {
	limit, r.split = min(limit, cap(r.split)), r.split[:0]
	if more = len(r.unsplit) > 0; !more {
		r.unsplit = r.Read(s, limit)
		more = len(r.unsplit) == limit
	}
	for len(r.unsplit) > 0 && len(r.split) < limit {
		rest := &r.unsplit[0]
		first := *rest
		if rest.segment > 0 && len(rest.Data) > rest.segment {
			first.Data, first.Length = rest.Data[:rest.segment], rest.segment
			rest.Data, rest.Length = rest.Data[rest.segment:], rest.Length-rest.segment
		} else {
			r.unsplit = r.unsplit[1:]
		}
		r.split = append(r.split, first)
	}
	return r.split, more || len(r.unsplit) > 0
}
