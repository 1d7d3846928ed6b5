// Package capture reads the UDP packets in pcap, pcapng and CSV files, and writes
// pcapng.
package capture

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"

	"github.com/veilhop/veilhop/internal/files/pcap"
)

// A Packet is one UDP datagram. It is valid until the next one is read.
type Packet struct {
	// Time is in Unix nanoseconds.
	Time int64
	// From has port zero if a CSV file gives none.
	From, To netip.AddrPort
	// Name replaces From in a CSV row whose channel is not an address.
	Name string
	// Link tells apart the interfaces and directions on which a packet is seen.
	Link uint64
	// Bytes is the length of the UDP payload, and Payload what was captured of it.
	// Bytes is zero if a CSV file does not say.
	Bytes   int
	Payload []byte
}

// Stats says what a file held beside the packets that were read.
type Stats struct {
	Packets int
	// Untimed and Clipped packets could not be used: they have no timestamp, or
	// end before their UDP ports.
	Untimed, Clipped int
	// Foreign packets are of a link type that is not read, and Malformed ones have a broken header.
	Foreign, Malformed int
	// Unparsed rows of an export show no UDP ports.
	Unparsed int
	// Dropped is the number that the capturing program says it missed.
	Dropped uint64
	// Cut is set if the file ends in the middle of a packet.
	Cut bool
}

// Warnings returns what a user should know about the named file.
func (s Stats) Warnings(name string) []string {
	var warnings []string
	warn := func(applies bool, text string) {
		if applies {
			warnings = append(warnings, name+": "+text)
		}
	}
	warn(s.Cut, fmt.Sprintf("the file is truncated; the %d UDP packets before the cut were read", s.Packets))
	warn(s.Untimed > 0, fmt.Sprintf("%d UDP packets have no timestamp and were left out", s.Untimed))
	warn(s.Clipped > 0, fmt.Sprintf("%d packets end before their UDP header and were left out; capture with a snap length of 96 or more", s.Clipped))
	warn(s.Foreign > 0, fmt.Sprintf("%d packets were left out, because their link type is not Ethernet, Linux cooked, loopback or raw IP", s.Foreign))
	warn(s.Malformed > 0, fmt.Sprintf("%d packets were left out, because their headers are malformed", s.Malformed))
	warn(s.Unparsed > 0, fmt.Sprintf("%d rows show no UDP port and were left out; if Wireshark took cells for another protocol, give the pcap itself", s.Unparsed))
	warn(s.Dropped > 0, fmt.Sprintf("the program that captured it missed %d packets", s.Dropped))
	return warnings
}

// ReadFile is Read for a named file.
func ReadFile(path string, each func(*Packet)) (Stats, error) {
	file, err := os.Open(path)
	if err != nil {
		return Stats{}, err
	}
	defer file.Close()
	stats, err := Read(file, each)
	if err != nil {
		err = fmt.Errorf("%s: %w", path, err)
	}
	return stats, err
}

// Read passes on each UDP packet that has a time, in the order of the file. It
// recognizes the format, and gzip, zstd or lz4, by content. A truncated file is no error.
func Read(r io.Reader, each func(*Packet)) (Stats, error) {
	d := &decoder{each: each}
	err := d.read(bufio.NewReaderSize(r, 1<<16))
	if errors.Is(err, io.ErrUnexpectedEOF) {
		d.Cut, err = true, nil
	}
	return d.Stats, err
}

func (d *decoder) read(file *bufio.Reader) error {
	unpacked, err := pcap.Unpack(file)
	if err != nil {
		return err
	}
	defer unpacked.Close()
	in := bufio.NewReaderSize(unpacked, 1<<16)
	head, err := in.Peek(4)
	switch {
	case len(head) == 0 && errors.Is(err, io.EOF):
		return errors.New("the file is empty")
	case len(head) == 0:
		return err
	case pcap.IsCapture(head):
		return d.readCapture(in)
	case pcap.IsPacked(head):
		return errors.New("the file is compressed, and not with gzip, zstd or lz4; unpack it, or save a spreadsheet as CSV")
	}
	return d.readCSV(in)
}

func (d *decoder) readCapture(in *bufio.Reader) error {
	stats, err := pcap.Read(in, d.decode)
	d.Clipped += stats.Clipped
	d.Foreign, d.Malformed, d.Dropped = stats.Foreign, stats.Malformed, stats.Dropped
	if err != nil {
		return fmt.Errorf("after %d UDP packets: %w", d.Packets, err)
	}
	return nil
}
