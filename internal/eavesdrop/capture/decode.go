package capture

import (
	"encoding/binary"
	"net/netip"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

const udpHeader = 8

// A decoder finds the UDP packet in a frame. It keeps its layers, so it does not
// allocate.
type decoder struct {
	Stats
	each   func(*Packet)
	packet Packet

	ethernet layers.Ethernet
	vlan     layers.Dot1Q

	ip4     layers.IPv4
	ip6     layers.IPv6
	options layers.IPv6ExtensionSkipper
}

func (d *decoder) emit(time int64) {
	d.Packets++
	d.packet.Time = time
	d.each(&d.packet)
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

// decode fills in d.packet, and reports whether the frame is UDP.
func (d *decoder) decode(link layers.LinkType, frame []byte) bool {
	d.packet = Packet{}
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
		return d.parse(&d.ip4, data, 20) && d.ip4.Protocol == layers.IPProtocolUDP && d.ip4.FragOffset == 0 &&
			d.decodeUDP(d.ip4.SrcIP, d.ip4.DstIP, d.ip4.Payload, int(d.ip4.Length)-len(d.ip4.Contents))
	}
	if data[0]>>4 != 6 || !d.parse(&d.ip6, data, 40) {
		return false
	}
	next, rest := d.ip6.NextHeader, d.ip6.Payload
	if d.ip6.HopByHop != nil {
		next = d.ip6.HopByHop.NextHeader
	}
	for next == layers.IPProtocolIPv6Routing || next == layers.IPProtocolIPv6Destination || next == layers.IPProtocolIPv6Fragment {
		if !d.parse(&d.options, rest, 8) || next == layers.IPProtocolIPv6Fragment && binary.BigEndian.Uint16(rest[2:])>>3 != 0 {
			return false
		}
		next, rest = d.options.NextHeader, d.options.Payload
	}
	return next == layers.IPProtocolUDP && d.decodeUDP(d.ip6.SrcIP, d.ip6.DstIP, rest, int(d.ip6.Length))
}

// decodeUDP needs only the ports. If the snap length cut off the UDP length, the
// one from the IP header stands in.
func (d *decoder) decodeUDP(from, to, data []byte, length int) bool {
	if len(data) < 4 {
		d.Clipped++
		return false
	}
	if len(data) >= 6 {
		length = int(binary.BigEndian.Uint16(data[4:]))
	}
	source, _ := netip.AddrFromSlice(from)
	destination, _ := netip.AddrFromSlice(to)
	d.packet.From = netip.AddrPortFrom(source, binary.BigEndian.Uint16(data))
	d.packet.To = netip.AddrPortFrom(destination, binary.BigEndian.Uint16(data[2:]))
	d.packet.Bytes, d.packet.Payload = max(length-udpHeader, 0), data[min(udpHeader, len(data)):]
	return true
}
