package capture

import (
	"bufio"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

const (
	// DefaultSnap keeps the IP and UDP headers and the start of the cell.
	DefaultSnap = 96
	// MinLimit is the smallest limit on a rotated capture.
	MinLimit = 1 << 20
	// pieces is the number of files over which a limit is spread.
	pieces = 8
	// blockOverhead is the most that pcapng adds to a packet.
	blockOverhead = 35
)

// A Writer writes raw IP packets as pcapng, with nanosecond times.
type Writer struct {
	path  string
	snap  int
	limit int64

	file     *os.File
	out      *pcapgo.NgWriter
	size     int64
	rotated  int
	reported uint64 // drops noted in earlier files
	dropped  uint64
	// The rest is kept so that writing does not allocate.
	buffer    gopacket.SerializeBuffer
	udp       layers.UDP
	ip4       layers.IPv4
	ip6       layers.IPv6
	addresses [2][16]byte
}

// Create never replaces a file. With a limit above zero, the capture moves on to
// numbered files beside path, and the oldest go so that all stay within the limit.
func Create(path string, snap int, limit int64) (*Writer, error) {
	w := &Writer{path: path, snap: snap, limit: limit, buffer: gopacket.NewSerializeBuffer()}
	if len(Files(path)) > 0 {
		return nil, fmt.Errorf("%s already exists and is left as it is; choose another name", path)
	}
	return w, w.open()
}

func (w *Writer) open() (err error) {
	if w.file, err = os.OpenFile(w.path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644); err != nil {
		return err
	}
	w.size = 1024                                                                // the headers and the statistics
	w.out, err = pcapgo.NewNgWriterInterface(bufio.NewWriterSize(w.file, 1<<16), // which it takes for its own buffer
		pcapgo.NgInterface{LinkType: layers.LinkTypeRaw, TimestampResolution: 9, SnapLength: uint32(w.snap)},
		pcapgo.NgWriterOptions{SectionInfo: pcapgo.NgSectionInfo{Application: "Veilhop"}})
	if err == nil {
		err = w.out.Flush()
	}
	return w.explain(err)
}

func numbered(path string, n int) string {
	extension := filepath.Ext(path)
	return fmt.Sprintf("%s.%06d%s", strings.TrimSuffix(path, extension), n, extension)
}

// Files returns the files of the capture at path, oldest first.
func Files(path string) []string {
	var files []string
	dir, name := filepath.Split(path)
	stem := strings.TrimSuffix(name, filepath.Ext(name))
	entries, _ := os.ReadDir(filepath.Join(dir, ".")) // a missing folder has no files
	for _, entry := range entries {
		var n int
		if _, err := fmt.Sscanf(strings.TrimPrefix(entry.Name(), stem), ".%d", &n); err == nil && entry.Name() == numbered(name, n) {
			files = append(files, dir+entry.Name())
		}
	}
	if slices.ContainsFunc(entries, func(entry fs.DirEntry) bool { return entry.Name() == name }) {
		files = append(files, path)
	}
	return files
}

func (w *Writer) rotate() error {
	if err := w.Close(); err != nil {
		return err
	}
	w.rotated++
	if err := os.Rename(w.path, numbered(w.path, w.rotated)); err != nil {
		return err
	}
	if err := os.Remove(numbered(w.path, w.rotated-pieces+1)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return w.open()
}

// WriteIP adds a packet of the given length, of which start is the beginning.
func (w *Writer) WriteIP(unixNano int64, start []byte, length int) error {
	start = start[:min(len(start), w.snap)]
	if w.size += int64(len(start) + blockOverhead); w.limit > 0 && w.size > w.limit/pieces {
		if err := w.rotate(); err != nil {
			return err
		}
		w.size += int64(len(start) + blockOverhead)
	}
	return w.explain(w.out.WritePacket(gopacket.CaptureInfo{Timestamp: time.Unix(0, unixNano), CaptureLength: len(start), Length: length}, start))
}

// WriteUDP makes up the headers of a datagram whose payload has the given length
// and begins with start. The UDP checksum is left at zero.
func (w *Writer) WriteUDP(unixNano int64, from, to netip.AddrPort, start []byte, length int) error {
	length += udpHeader
	w.udp.SrcPort, w.udp.DstPort, w.udp.Length = layers.UDPPort(from.Port()), layers.UDPPort(to.Port()), uint16(length)
	w.addresses = [2][16]byte{from.Addr().As16(), to.Addr().As16()}
	source, destination := w.addresses[0][:], w.addresses[1][:]
	var ip gopacket.SerializableLayer = &w.ip6
	if from.Addr().Is4() {
		length += 20
		ip, w.ip4 = &w.ip4, layers.IPv4{Version: 4, IHL: 5, Length: uint16(length), TTL: 64, Protocol: layers.IPProtocolUDP, SrcIP: source[12:], DstIP: destination[12:]}
	} else {
		w.ip6 = layers.IPv6{Version: 6, Length: uint16(length), HopLimit: 64, NextHeader: layers.IPProtocolUDP, SrcIP: source, DstIP: destination}
		length += 40
	}
	if err := errors.Join(w.buffer.Clear(), gopacket.Payload(start).SerializeTo(w.buffer, gopacket.SerializeOptions{}),
		w.udp.SerializeTo(w.buffer, gopacket.SerializeOptions{}), ip.SerializeTo(w.buffer, gopacket.SerializeOptions{ComputeChecksums: true})); err != nil {
		return err
	}
	return w.WriteIP(unixNano, w.buffer.Bytes(), length)
}

// Flush makes what was written outlive the process. Dropped is the number of
// packets missed so far.
func (w *Writer) Flush(dropped uint64) error {
	var err error
	if dropped > w.dropped {
		w.dropped, w.size = dropped, w.size+64
		err = w.out.WriteInterfaceStats(0, pcapgo.NgInterfaceStatistics{
			LastUpdate: time.Now(), PacketsReceived: pcapgo.NgNoValue64, PacketsDropped: dropped - w.reported,
		})
	}
	return w.explain(errors.Join(err, w.out.Flush()))
}

// Close flushes and closes the file.
func (w *Writer) Close() error {
	w.reported = w.dropped
	return errors.Join(w.explain(w.out.Flush()), w.file.Close())
}

func (w *Writer) explain(err error) error {
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) || errors.Is(err, syscall.EFBIG) {
		return fmt.Errorf("the disk is full, so %s ends here and is readable up to this point; free some space, or limit the capture's size", w.path)
	}
	return err
}
