package pcap

import (
	"encoding/binary"
	"net/netip"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

const ip6Header = 40

// A decoder finds the IP packet in a frame. It keeps its layers, so it does not
// allocate.
type decoder struct {
	Stats
	each   func(*Packet) error
	packet Packet
	// missing is the number of bytes that the snap length cut off the current frame.
	missing int

	ethernet layers.Ethernet
	vlan     layers.Dot1Q
	ip4      layers.IPv4
	options  layers.IPv6ExtensionSkipper
}

// holds counts a header that is cut short as clipped.
func (d *decoder) holds(data []byte, length int) bool {
	if len(data) < length {
		d.Clipped++
	}
	return len(data) >= length
}

func (d *decoder) parse(layer gopacket.DecodingLayer, data []byte, length int) bool {
	if !d.holds(data, length) {
		return false
	}
	if layer.DecodeFromBytes(data, gopacket.NilDecodeFeedback) != nil {
		d.Malformed++
		return false
	}
	return true
}

// decode fills in d.packet, and reports whether the frame is IP. The length is the frame's on the wire.
func (d *decoder) decode(link layers.LinkType, frame []byte, length int) bool {
	d.Frames++
	d.packet = Packet{Number: d.Frames}
	d.missing = max(length-len(frame), 0)
	switch link {
	case layers.LinkTypeEthernet:
		return d.parse(&d.ethernet, frame, 14) && d.decodeTagged(d.ethernet.EthernetType, d.ethernet.Payload)
	// A cooked header has room for 8 bytes of an address, and gives the true length of a
	// longer one. gopacket refuses those, so the few fields are read here.
	case layers.LinkTypeLinuxSLL:
		if d.holds(frame, 16) {
			d.packet.Link = uint64(binary.BigEndian.Uint16(frame))
			return d.decodeTagged(layers.EthernetType(binary.BigEndian.Uint16(frame[14:])), frame[16:])
		}
		return false
	case layers.LinkTypeLinuxSLL2:
		if d.holds(frame, 20) {
			d.packet.Link = uint64(binary.BigEndian.Uint32(frame[4:]))<<8 | uint64(frame[10])
			return d.decodeTagged(layers.EthernetType(binary.BigEndian.Uint16(frame)), frame[20:])
		}
		return false
	case layers.LinkTypeNull, layers.LinkTypeLoop: // the family's number differs among systems
		return d.decodeIP(frame[min(4, len(frame)):])
	case layers.LinkTypeRaw, layers.LinkTypeIPv4, layers.LinkTypeIPv6, 12, 14: // the last two are raw IP in old files
		return d.decodeIP(frame)
	}
	d.Foreign++
	return false
}

func (d *decoder) decodeTagged(kind layers.EthernetType, data []byte) bool {
	for kind == layers.EthernetTypeDot1Q || kind == layers.EthernetTypeQinQ {
		if !d.parse(&d.vlan, data, 4) {
			return false
		}
		kind, data = d.vlan.Type, d.vlan.Payload
	}
	return (kind == layers.EthernetTypeIPv4 || kind == layers.EthernetTypeIPv6) && d.decodeIP(data)
}

func (d *decoder) decodeIP(data []byte) bool {
	if len(data) == 0 || data[0]>>4 == 4 {
		return d.decodeIPv4(data)
	}
	return data[0]>>4 == 6 && d.decodeIPv6(data)
}

func (d *decoder) decodeIPv4(data []byte) bool {
	if !d.parse(&d.ip4, data, 20) {
		return false
	}
	length := int(binary.BigEndian.Uint16(data[2:]))
	if length == 0 { // left for the network card to fill in
		length = len(data) + d.missing
	}
	p := &d.packet
	p.From, p.To = netip.AddrFrom4([4]byte(data[12:])), netip.AddrFrom4([4]byte(data[16:]))
	p.Protocol, p.ID = d.ip4.Protocol, uint32(d.ip4.Id)
	p.Offset, p.More = 8*int(d.ip4.FragOffset), d.ip4.Flags&layers.IPv4MoreFragments != 0
	p.Length, p.Data = length-len(d.ip4.Contents), d.ip4.Payload
	return true
}

// decodeIPv6 reads the header itself, since gopacket refuses the zero length of a segment that a network card is to cut up.
func (d *decoder) decodeIPv6(data []byte) bool {
	if !d.holds(data, ip6Header) {
		return false
	}
	p := &d.packet
	p.From, p.To = netip.AddrFrom16([16]byte(data[8:])), netip.AddrFrom16([16]byte(data[24:]))
	p.Protocol = layers.IPProtocol(data[6])
	p.Length = int(binary.BigEndian.Uint16(data[4:]))
	if p.Length == 0 {
		p.Length = len(data) - ip6Header + d.missing
	}
	p.Data = data[ip6Header:min(len(data), ip6Header+p.Length)]
	for isExtension(p.Protocol) && p.Offset == 0 {
		if !d.parse(&d.options, p.Data, 8) {
			return false
		}
		if p.Protocol == layers.IPProtocolIPv6Fragment {
			place := binary.BigEndian.Uint16(p.Data[2:])
			p.Offset, p.More = int(place&^7), place&1 != 0
			p.ID = binary.BigEndian.Uint32(p.Data[4:])
		}
		p.Length -= len(d.options.Contents)
		p.Protocol, p.Data = d.options.NextHeader, d.options.Payload
	}
	return true
}

func isExtension(protocol layers.IPProtocol) bool {
	switch protocol {
	case layers.IPProtocolIPv6HopByHop, layers.IPProtocolIPv6Routing, layers.IPProtocolIPv6Destination, layers.IPProtocolIPv6Fragment:
		return true
	}
	return false
}
