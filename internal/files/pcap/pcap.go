// Package pcap reads the IP packets in pcap and pcapng files, over any usual link layer.
package pcap

import (
	"bufio"
	"errors"
	"io"
	"net/netip"

	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// maxPacket is tcpdump's largest snap length.
const maxPacket = 1 << 18

// A Packet is one of IPv4 or IPv6, or a fragment. It is valid until the next one is read.
type Packet struct {
	// Number counts all frames from 1, as Wireshark does.
	Number int
	// Time is in Unix nanoseconds, unless the packet is Untimed.
	Time    int64
	Untimed bool
	// Link tells apart the interfaces and directions on which a packet is seen.
	Link     uint64
	From, To netip.Addr
	Protocol layers.IPProtocol
	// ID is the identification, which IPv6 has only in fragments. Offset is a fragment's place in bytes, and More
	// says that it is not the last.
	ID     uint32
	Offset int
	More   bool
	// Length is that of what follows the IP headers, and Data what was captured of it.
	Length int
	Data   []byte
}

// Stats says what a file held beside the packets that were read.
type Stats struct {
	// Frames counts all, whatever they carry.
	Frames int
	// Clipped frames end within their link or IP headers, Foreign ones are of a link type that is not read,
	// and Malformed ones have a broken header.
	Clipped, Foreign, Malformed int
	// Dropped is the number that the capturing program says it missed.
	Dropped uint64
}

// Read passes on each IP packet of a file that IsCapture accepts, in the order of the file, until each returns
// an error. For a file that ends in the middle of a packet, it returns io.ErrUnexpectedEOF.
func Read(in *bufio.Reader, each func(*Packet) error) (Stats, error) {
	d := &decoder{each: each}
	head, _ := in.Peek(len(pcapngMagic)) // a failure shows again below
	read := d.readPcap
	if string(head) == pcapngMagic {
		read = d.readPcapng
	}
	err := read(in)
	return d.Stats, err
}

func (d *decoder) readPcap(in *bufio.Reader) error {
	reader, err := pcapgo.NewReader(in)
	if err != nil {
		return err
	}
	reader.SetSnaplen(maxPacket)
	for {
		if _, err := in.Peek(1); errors.Is(err, io.EOF) {
			return nil
		}
		data, info, err := reader.ZeroCopyReadPacketData()
		if errors.Is(err, io.EOF) {
			return io.ErrUnexpectedEOF // a header without its packet
		}
		if err == nil && d.decode(reader.LinkType(), data, info.Length) {
			d.packet.Time = info.Timestamp.UnixNano()
			err = d.each(&d.packet)
		}
		if err != nil {
			return err
		}
	}
}
