package capture

import (
	"encoding/binary"
	"math"
	"net/netip"

	"github.com/gopacket/gopacket/layers"

	"github.com/veilhop/veilhop/internal/files/pcap"
)

const udpHeader = 8

// A decoder passes on the UDP packets of a file. It reuses one Packet, so it does not allocate.
type decoder struct {
	Stats
	each   func(*Packet)
	packet Packet
}

func (d *decoder) emit(time int64) {
	d.Packets++
	d.packet.Time = time
	d.each(&d.packet)
}

// decode needs only the ports. If the snap length cut off the UDP length, the
// one from the IP header stands in.
func (d *decoder) decode(ip *pcap.Packet) error {
	data := ip.Data
	switch {
	case ip.Protocol != layers.IPProtocolUDP || ip.Offset != 0:
		return nil
	case len(data) < 4:
		d.Clipped++
		return nil
	case ip.Untimed:
		d.Untimed++
		return nil
	}
	length := min(ip.Length, math.MaxUint16)
	if len(data) >= 6 {
		length = int(binary.BigEndian.Uint16(data[4:]))
	}
	p := &d.packet
	p.From = netip.AddrPortFrom(ip.From, binary.BigEndian.Uint16(data))
	p.To = netip.AddrPortFrom(ip.To, binary.BigEndian.Uint16(data[2:]))
	p.Link = ip.Link
	p.Bytes, p.Payload = max(length-udpHeader, 0), data[min(udpHeader, len(data)):]
	d.emit(ip.Time)
	return nil
}
