package recording

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"pgregory.net/rapid"
)

var (
	alice, bob   = netip.MustParseAddrPort("192.0.2.1:5000"), netip.MustParseAddrPort("192.0.2.2:443")
	alice6, bob6 = netip.MustParseAddrPort("[2001:db8::1]:5000"), netip.MustParseAddrPort("[2001:db8::2]:443")
	carol        = netip.MustParseAddrPort("192.0.2.3:53")
)

// A frame is an IP packet to be captured.
type frame struct {
	microseconds int64
	link         int
	from, to     netip.Addr
	protocol     layers.IPProtocol
	id           uint16
	offset       int
	more         bool
	// lengthless leaves IP's length zero, as offloading does.
	lengthless bool
	body       []byte
}

func newFrame(microseconds int64, from, to netip.AddrPort, protocol layers.IPProtocol, length int) frame {
	body := make([]byte, length)
	binary.BigEndian.PutUint16(body, from.Port())
	binary.BigEndian.PutUint16(body[2:], to.Port())
	return frame{microseconds: microseconds, from: from.Addr(), to: to.Addr(), protocol: protocol, body: body}
}

func udp(microseconds int64, from, to netip.AddrPort, bytes int) frame {
	f := newFrame(microseconds, from, to, layers.IPProtocolUDP, 8+bytes)
	binary.BigEndian.PutUint16(f.body[4:], uint16(8+bytes))
	return f
}

// tcp returns a segment with 12 bytes of options.
func tcp(microseconds int64, from, to netip.AddrPort, flags byte, sequence uint32, bytes int) frame {
	f := newFrame(microseconds, from, to, layers.IPProtocolTCP, 32+bytes)
	binary.BigEndian.PutUint32(f.body[4:], sequence)
	f.body[12], f.body[13] = 8<<4, flags
	return f
}

func (f frame) seen(link int, id uint16) frame {
	f.link, f.id = link, id
	return f
}

func fragments(whole frame, size int) (parts []frame) {
	for offset := 0; offset < len(whole.body); offset += size {
		part := whole
		part.offset, part.more = offset, offset+size < len(whole.body)
		part.body = whole.body[offset:min(offset+size, len(whole.body))]
		parts = append(parts, part)
	}
	return parts
}

func (f frame) encode() []byte {
	word := func(value int) []byte { return binary.BigEndian.AppendUint16(nil, uint16(value)) }
	length := func(value int) []byte {
		if f.lengthless {
			return word(0)
		}
		return word(value)
	}
	more := 0
	if f.more {
		more = 1
	}
	addresses := slices.Concat(f.from.AsSlice(), f.to.AsSlice())
	if f.from.Is4() {
		return slices.Concat([]byte{0x45, 0}, length(20+len(f.body)), word(int(f.id)), word(more<<13|f.offset/8), []byte{64, byte(f.protocol), 0, 0}, addresses, f.body)
	}
	next, body := f.protocol, f.body
	if f.more || f.offset > 0 {
		next, body = layers.IPProtocolIPv6Fragment, slices.Concat([]byte{byte(next), 0}, word(f.offset|more), word(0), word(int(f.id)), body)
	}
	return slices.Concat([]byte{0x60, 0, 0, 0}, length(len(body)), []byte{byte(next), 64}, addresses, body)
}

// captureOf returns pcapng of two interfaces, with a snap length that leaves little more than the headers.
func captureOf(t testing.TB, frames ...frame) string { return snapped(t, 80, frames...) }

func snapped(t testing.TB, snap int, frames ...frame) string {
	var b bytes.Buffer
	link := pcapgo.NgInterface{LinkType: layers.LinkTypeRaw, TimestampResolution: 9}
	w, err := pcapgo.NewNgWriterInterface(&b, link, pcapgo.NgWriterOptions{})
	must(t, err)
	_, err = w.AddInterface(link)
	must(t, err)
	for _, f := range frames {
		data := f.encode()
		info := gopacket.CaptureInfo{Timestamp: time.UnixMicro(1_800_000_000e6 + f.microseconds), InterfaceIndex: f.link, Length: len(data), CaptureLength: min(snap, len(data))}
		must(t, w.WritePacket(info, data[:info.CaptureLength]))
	}
	must(t, w.Flush())
	return b.String()
}

func captured(t testing.TB, frames ...frame) string {
	return saved(t, "c.pcapng", captureOf(t, frames...))
}

func TestATCPConnectionGivesEachByteOnce(t *testing.T) {
	const start = 1<<32 - 50 // so that the numbers wrap
	for _, ends := range [][2]netip.AddrPort{{alice, bob}, {alice6, bob6}} {
		client, server := ends[0], ends[1]
		path := captured(t,
			tcp(0, client, server, flagSYN, start, 0),
			tcp(1, server, client, flagSYN|flagACK, 7, 0),
			tcp(2, client, server, flagACK, start+1, 0),
			tcp(3, server, client, flagACK, 7, 1), // a keep-alive
			tcp(10, server, client, flagACK, 8, 20),
			tcp(10, client, server, flagACK, start+1, 100),
			tcp(12, client, server, flagACK, 151, 300),     // ahead of a gap
			tcp(13, client, server, flagACK, start+1, 100), // again
			tcp(14, client, server, flagACK, 1, 200),       // fills the gap, and overlaps on both sides
			tcp(15, server, client, flagRST, 28, 9))
		expect(t, Source{Path: path}, "0<20 0>100 2>300 4>100", "2 TCP segments were left out")
	}
}

func TestAnyOrderOfSegmentsGivesTheBytesThatTheyCover(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		base := rapid.SampledFrom([]uint32{0, 1<<31 - 30, 1<<32 - 30}).Draw(rt, "base")
		var s stream
		covered := map[uint32]bool{}
		for range rapid.IntRange(1, 20).Draw(rt, "segments") {
			start, length := rapid.Uint32Range(0, 60).Draw(rt, "start"), rapid.Uint32Range(1, 12).Draw(rt, "length")
			before := len(covered)
			for i := range length {
				covered[start+i] = true
			}
			if fresh := s.add(base+start, int32(length)); int(fresh) != len(covered)-before {
				rt.Fatalf("%d bytes are fresh, want %d", fresh, len(covered)-before)
			}
		}
	})
}

func TestFlawsOfATCPStreamAreNoted(t *testing.T) {
	path := captured(t,
		tcp(0, bob, alice, flagSYN|flagACK, 0, 0), tcp(0, bob, alice, flagACK, 1, 10), tcp(1, bob, alice, flagACK, 41, 10),
		tcp(2, alice, bob, flagACK, 1, 5), tcp(3, bob, alice, flagSYN|flagACK, 3, 0), tcp(4, bob, alice, flagACK, 4, 7))
	expect(t, Source{Path: path}, "0<10 1<10 2>5 4<7", "30 bytes of the TCP stream", "several TCP connections")

	sparse := make([]packet, maxGaps+2)
	for i := range sparse {
		sparse[i] = packet{sequence: uint32(2 * i), bytes: 1}
	}
	_, err := withoutRetransmissions(sparse, &notebook{})
	expectError(t, err, "10000 gaps")
}

func TestFragmentsAndOffloadedSegments(t *testing.T) {
	for _, ends := range [][2]netip.AddrPort{{alice, bob}, {alice6, bob6}} {
		client, server := ends[0], ends[1]
		datagram := append(fragments(udp(0, client, server, 4000), 1200), udp(1, server, client, 1))
		expect(t, Source{Path: captured(t, datagram...), Server: ":443"}, "0>4000 1<1")

		large := tcp(1, server, client, flagACK, 0, 100_000)
		large.lengthless = true
		segments := append(fragments(tcp(0, client, server, flagACK, 0, 3000), 1200), large)
		expect(t, Source{Path: captured(t, segments...), Server: ":443"}, "0>3000 1<65507 1<34493", "1 packets are larger")
	}
}

func TestCopiesOfADatagramCountOnceAndRepeatsEachTime(t *testing.T) {
	at := func(microseconds int64) frame { return udp(microseconds, alice, bob, 9) }
	const copies, oneSide = "are copies", "only one side"
	expect(t, Source{Path: captured(t, at(0), at(1), at(2).seen(1, 0), at(3).seen(1, 0))}, "0>9 1>9", copies, oneSide)
	expect(t, Source{Path: captured(t, at(0).seen(0, 1), at(1).seen(0, 1), at(2).seen(0, 2))}, "0>9 2>9", copies, oneSide)
	expect(t, Source{Path: captured(t, at(0).seen(0, 1), at(1).seen(0, 1))}, "0>9 1>9", oneSide)
	expect(t, Source{Path: captured(t, at(0), at(2e6).seen(1, 0))}, "0>9 2000000>9", oneSide)
	expect(t, Source{Path: captured(t, udp(0, alice, bob, 1), at(9e5), at(11e5).seen(1, 0))}, "0>1 900000>9", copies, oneSide)
	other := at(1).seen(1, 0)
	other.body[8] = 1
	expect(t, Source{Path: captured(t, at(0), other)}, "0>9 1>9", oneSide)
}

func TestAddressesChooseTheConversationAndTheClient(t *testing.T) {
	path := captured(t, udp(0, alice, carol, 1), udp(5, bob, alice, 2), udp(4, alice, bob, 3), tcp(6, carol, bob, flagSYN, 0, 0))
	expectRefusal(t, Source{Path: path}, "2 conversations", "client: ADDRESS:PORT",
		"UDP 192.0.2.2:443 and 192.0.2.1:5000: 2 packets with data\n  UDP 192.0.2.1:5000 and 192.0.2.3:53: 1 packets")
	expectRefusal(t, Source{Path: path, Client: "192.0.2.1"}, "2 conversations")
	expectRefusal(t, Source{Path: path, Server: "192.0.2.2:80"}, "no conversation fits server: 192.0.2.2:80", "192.0.2.3:53")
	expect(t, Source{Path: path, Client: "192.0.2.1", Server: "192.0.2.2:443"}, "0>3 1<2")
	expect(t, Source{Path: path, Client: "192.0.2.2"}, "0<3 1>2")
	expect(t, Source{Path: path, Client: ":53"}, "0<1", "only one side")
	expect(t, Source{Path: captured(t, udp(5, bob6, alice6, 2), udp(4, alice6, bob6, 3))}, "0>3 1<2", "sends first")
}

func TestAFileForEachDirection(t *testing.T) {
	forth := captured(t, udp(5, alice, carol, 1), udp(9, alice, carol, 2))
	back := captured(t, udp(3, bob, carol, 3), udp(7, bob, carol, 4))
	expect(t, Source{Path: forth, Replies: back}, "0<3 2>1 4<4 6>2")
	expectRefusal(t, Source{Path: forth, Replies: forth}, "the same packets")
	expectRefusal(t, Source{Path: forth, Replies: back, Server: "192.0.2.9"}, "nothing is sent by the server")
	expect(t, Source{Path: forth, Replies: captured(t, udp(1e6+9, bob, carol, 3))}, "0>1 4>2 1000004<3", "one ends 1s before")
	expectRefusal(t, Source{Path: forth, Replies: captured(t, udp(1e12, bob, carol, 3))}, "must be on one clock")

	mixed := captured(t, udp(6, bob, carol, 3), udp(7, carol, alice, 4))
	expect(t, Source{Path: forth, Replies: mixed}, "0>1 2<4 4>2", "1 other flows")
	expect(t, Source{Path: forth, Replies: mixed, Server: "192.0.2.2"}, "0>1 1<3 4>2")
	expectRefusal(t, Source{Path: mixed, Replies: back}, "2 flows could be the client's")
}

func TestDamagedCaptures(t *testing.T) {
	overlong := udp(2, alice, bob, 5)
	overlong.body[5]++
	whole := captureOf(t, udp(0, alice, bob, 1), udp(1, bob, alice, 2), overlong, udp(3, alice, bob, 0), udp(4, alice, bob, 3))
	expect(t, Source{Path: saved(t, "c", whole[:len(whole)-9]), Server: ":443"}, "0>1 1<2", "truncated", "malformed", "empty datagrams")
	expectRefusal(t, Source{Path: saved(t, "c", whole[:len(whole)-1]+"x")}, "packet 5: a block is damaged")
	expectRefusal(t, Source{Path: saved(t, "c", snapped(t, 33, tcp(0, alice, bob, flagACK, 0, 9)))}, "none of its 1 packets", "snap length")
	expectRefusal(t, Source{Path: captured(t, udp(0, alice, bob, 1), udp(9e10, bob, alice, 1))}, "packet 2 is more than 24 hours after packet 1")
}
