package recording

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math"
	"net/netip"
	"slices"
	"strings"

	"github.com/gopacket/gopacket/layers"

	"github.com/veilhop/veilhop/internal/files/pcap"
)

const (
	udpHeader = 8
	tcpHeader = 20
	// udpNeeded and tcpNeeded are how much of a header must have been captured: up to the length, and up to the flags.
	udpNeeded = 6
	tcpNeeded = 14
	// digested is how much of a datagram tells it from others. A snap length of 96 leaves that much on any link.
	digested = 28
	// maxOffloaded is the most that Linux hands to a network card at once.
	maxOffloaded = 512 << 10

	flagSYN = 0x02
	flagRST = 0x04
	flagACK = 0x10
)

// A flowKey names one direction of a conversation.
type flowKey struct {
	protocol layers.IPProtocol
	from, to netip.AddrPort
}

func (k flowKey) reverse() flowKey { return flowKey{k.protocol, k.to, k.from} }

// A flow holds the packets of one direction that have a payload or open a connection.
type flow struct {
	flowKey
	packets []packet
	// loaded counts those with a payload.
	loaded int
}

// A packet is what is needed of a datagram or a segment to tell whether it is a message.
type packet struct {
	nanoseconds int64
	link        uint64
	number      int
	bytes       int32
	// id and digest recognize a copy of a datagram.
	id, digest uint32
	// sequence and flags are TCP's.
	sequence   uint32
	flags      byte
	fragmented bool
}

// A capture holds the flows of one file.
type capture struct {
	// flows are in the order of their first packets in the file.
	flows []*flow
	byKey map[flowKey]*flow
	// wanted says which flows keep their packets. The others are only counted.
	wanted func(flowKey) bool
	budget *budget
	held   int
	// firstFragments finds the segment to which a later fragment belongs.
	firstFragments map[fragmentKey]firstFragment

	untimed, clipped, malformed, empty int
}

type fragmentKey struct {
	from, to netip.Addr
	id       uint32
}

type firstFragment struct {
	flow          *flow
	index, header int
}

func (r *reader) readFlows(in *bufio.Reader, wanted func(flowKey) bool) (*capture, error) {
	r.readCapture = true
	c := &capture{byKey: map[flowKey]*flow{}, wanted: wanted, budget: &r.budget, firstFragments: map[fragmentKey]firstFragment{}}
	var refusal error
	stats, err := pcap.Read(in, func(ip *pcap.Packet) error {
		refusal = c.add(ip)
		return refusal
	})
	switch {
	case refusal != nil:
		return nil, fmt.Errorf("packet %d: %w", stats.Frames, refusal)
	case errors.Is(err, io.ErrUnexpectedEOF):
		r.notes.add("the capture is truncated, and was read up to the cut")
	case err != nil:
		return nil, fmt.Errorf("packet %d: %w", stats.Frames+1, err)
	}
	var unusable []string
	for _, flaw := range []struct {
		packets int
		reason  string
	}{
		{c.untimed, "they have no timestamp"},
		{c.clipped + stats.Clipped, "they end within their headers; capture with a snap length of 96 or more"},
		{c.malformed + stats.Malformed, "their headers are malformed"},
		{stats.Foreign, "their link type is not Ethernet, Linux cooked, loopback or raw IP"},
		{c.empty, "they are empty datagrams"},
	} {
		r.notes.count(int64(flaw.packets), "%d packets were left out, because "+flaw.reason)
		if flaw.packets > 0 {
			unusable = append(unusable, fmt.Sprintf("; %d were left out, because %s", flaw.packets, flaw.reason))
		}
	}
	r.notes.count(int64(min(stats.Dropped, math.MaxInt32)), "the program that captured it missed %d packets")
	if !slices.ContainsFunc(c.flows, func(f *flow) bool { return f.loaded > 0 }) {
		return nil, fmt.Errorf("none of its %d packets is a message over UDP or TCP%s", stats.Frames, strings.Join(unusable, ""))
	}
	return c, nil
}

func (c *capture) add(ip *pcap.Packet) error {
	isTCP := ip.Protocol == layers.IPProtocolTCP
	switch {
	case !isTCP && ip.Protocol != layers.IPProtocolUDP:
	case ip.Untimed:
		c.untimed++
	case ip.Offset > 0 && isTCP:
		c.extendSegment(ip)
	case ip.Offset > 0: // the first fragment of a datagram has its whole length
	case isTCP:
		return c.addSegment(ip)
	default:
		return c.addDatagram(ip)
	}
	return nil
}

func (c *capture) addDatagram(ip *pcap.Packet) error {
	if len(ip.Data) < udpNeeded {
		c.clipped++
		return nil
	}
	length := int(binary.BigEndian.Uint16(ip.Data[4:]))
	if length == 0 { // a jumbogram
		length = ip.Length
	}
	switch {
	case length < udpHeader || length > ip.Length && !ip.More || length > maxOffloaded:
		c.malformed++
		return nil
	case length == udpHeader:
		c.empty++
		return nil
	}
	payload := ip.Data[min(udpHeader, len(ip.Data)):]
	_, err := c.keep(ip, packet{bytes: int32(length - udpHeader), digest: crc32.ChecksumIEEE(payload[:min(digested, len(payload))])})
	return err
}

func (c *capture) addSegment(ip *pcap.Packet) error {
	if len(ip.Data) < tcpNeeded {
		c.clipped++
		return nil
	}
	header := 4 * int(ip.Data[12]>>4)
	if header < tcpHeader || header > ip.Length || ip.Length > maxOffloaded {
		c.malformed++
		return nil
	}
	p := packet{bytes: int32(ip.Length - header), sequence: binary.BigEndian.Uint32(ip.Data[4:]), flags: ip.Data[13]}
	if p.flags&flagRST != 0 || p.bytes == 0 && p.flags&flagSYN == 0 && !ip.More {
		return nil
	}
	f, err := c.keep(ip, p)
	if err == nil && ip.More && len(f.packets) > 0 {
		c.firstFragments[fragmentKey{ip.From, ip.To, ip.ID}] = firstFragment{f, len(f.packets) - 1, header}
	}
	return err
}

// extendSegment adds a later fragment, since TCP's header has no length. One that precedes the first is
// missed, and shows as a gap in the sequence.
func (c *capture) extendSegment(ip *pcap.Packet) {
	first, found := c.firstFragments[fragmentKey{ip.From, ip.To, ip.ID}]
	if found && ip.Length <= maxOffloaded {
		p := &first.flow.packets[first.index]
		p.bytes = max(p.bytes, int32(ip.Offset+ip.Length-first.header))
	}
}

// keep completes a packet from its IP header, and adds it to its flow.
func (c *capture) keep(ip *pcap.Packet, p packet) (*flow, error) {
	key := flowKey{
		protocol: ip.Protocol,
		from:     netip.AddrPortFrom(ip.From, binary.BigEndian.Uint16(ip.Data)),
		to:       netip.AddrPortFrom(ip.To, binary.BigEndian.Uint16(ip.Data[2:])),
	}
	f := c.byKey[key]
	if f == nil {
		if len(c.flows) == c.budget.maxFlows {
			return nil, fmt.Errorf("the capture has more than the limit of %d flows; filter it first, as with tcpdump -r IN -w OUT host ADDRESS", c.budget.maxFlows)
		}
		f = &flow{flowKey: key}
		c.byKey[key] = f
		c.flows = append(c.flows, f)
	}
	if p.bytes > 0 {
		f.loaded++
	}
	if !c.wanted(key) {
		return f, nil
	}
	if c.held == c.budget.maxPackets {
		return nil, fmt.Errorf("the capture has more than the limit of %d packets; choose a conversation with client and server, or use a part of it", c.held)
	}
	c.held++
	p.nanoseconds, p.link, p.number, p.id, p.fragmented = ip.Time, ip.Link, ip.Number, ip.ID, ip.More
	f.packets = append(f.packets, p)
	return f, nil
}
