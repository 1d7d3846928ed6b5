//go:build linux

package medium

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Limits on one segmented send.
const (
	maxSegments  = 64
	maxSegmented = 65_000
)

// A Writer gathers datagrams and sends them in order. It does not allocate.
type Writer struct {
	// From, if valid, is the source address of what is added next. A socket that is
	// bound to no address otherwise takes the first of its interface.
	From netip.Addr

	messages []message
	slots    []slot
	segments []int
	n        int
	// whole is set once the kernel or a path has refused a segmented send.
	whole bool
}

// NewWriter returns a writer with room for n datagrams between flushes.
func NewWriter(n int) *Writer {
	w := &Writer{segments: make([]int, n)}
	w.messages, w.slots = newBatch(n)
	return w
}

// Add queues a datagram. Data is not copied.
func (w *Writer) Add(data []byte, to netip.AddrPort) { w.add(data, 0, to) }

// AddSegments queues data as datagrams of the given size, which the kernel cuts apart if it can.
func (w *Writer) AddSegments(data []byte, size int, to netip.AddrPort) {
	most := size * min(maxSegments, max(maxSegmented/size, 1))
	if w.whole {
		most = size
	}
	for ; len(data) > size; data = data[min(most, len(data)):] {
		if most == size {
			w.add(data[:size], 0, to)
		} else {
			w.add(data[:min(most, len(data))], size, to)
		}
	}
	if len(data) > 0 {
		w.add(data, 0, to)
	}
}

func (w *Writer) add(data []byte, segment int, to netip.AddrPort) {
	s := &w.slots[w.n]
	s.data.Base = unsafe.SliceData(data)
	s.data.SetLen(len(data))
	s.name.set(to)
	control := s.controlBytes()[:0]
	if w.From.Is4() {
		from := w.From.As4()
		control = appendControl(control, unix.SOL_IP, unix.IP_PKTINFO, []byte{4: from[0], from[1], from[2], from[3], 11: 0})
	} else if w.From.IsValid() {
		var info [unix.SizeofInet6Pktinfo]byte
		*(*[16]byte)(info[:]) = w.From.As16()
		control = appendControl(control, unix.SOL_IPV6, unix.IPV6_PKTINFO, info[:])
	}
	if w.segments[w.n] = segment; segment > 0 { // last, so that sendApart can leave it off
		var size [2]byte
		binary.NativeEndian.PutUint16(size[:], uint16(segment))
		control = appendControl(control, unix.SOL_UDP, unix.UDP_SEGMENT, size[:])
	}
	w.messages[w.n].header.SetControllen(len(control))
	w.n++
}

func appendControl(control []byte, level, kind int32, data []byte) []byte {
	start := len(control)
	control = control[:start+unix.CmsgSpace(len(data))]
	header := (*unix.Cmsghdr)(unsafe.Pointer(&control[start]))
	header.Level, header.Type = level, kind
	header.SetLen(unix.CmsgLen(len(data)))
	copy(control[start+unix.SizeofCmsghdr:], data)
	return control
}

func (w *Writer) send(s *Socket, first, count int) (int, unix.Errno) {
	for {
		n, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&w.messages[first])), uintptr(count), 0, 0, 0)
		if errno != unix.ECONNREFUSED { // that is about an earlier datagram, and is reported once
			return int(n), errno
		}
	}
}

// Flush sends what was added, and never blocks. A datagram that the kernel
// refuses does not hold up the others; Flush returns their number and the last
// reason.
func (w *Writer) Flush(s *Socket) (failed int, reason unix.Errno) {
	for next := 0; next < w.n; {
		n, errno := w.send(s, next, w.n-next)
		if errno != 0 {
			lost := 1
			if n = 1; w.segments[next] > 0 {
				lost, errno = w.sendApart(s, next, errno)
			}
			if failed += lost; lost > 0 {
				reason = errno
			}
		}
		next += n
	}
	w.n = 0
	return failed, reason
}

// sendApart sends the datagrams of a refused message one by one.
func (w *Writer) sendApart(s *Socket, i int, refusal unix.Errno) (failed int, reason unix.Errno) {
	header, data := &w.messages[i].header, &w.slots[i].data
	header.SetControllen(int(header.Controllen) - unix.CmsgSpace(2))
	for piece := range slices.Chunk(unsafe.Slice(data.Base, data.Len), w.segments[i]) {
		data.Base = &piece[0]
		data.SetLen(len(piece))
		if _, errno := w.send(s, i, 1); errno != 0 {
			failed, reason = failed+1, errno
		}
	}
	w.whole = w.whole || failed == 0 && refusal != unix.EAGAIN && refusal != unix.ENOBUFS
	return failed, reason
}
