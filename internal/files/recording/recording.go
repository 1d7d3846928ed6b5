// Package recording reads recorded traffic: captures, Maybenot's and Wang's lines, and CSV, alone or in folders
// and archives. It keeps each message's time, direction and size, and writes the form in which runs store those.
package recording

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"path"
	"slices"

	"github.com/veilhop/veilhop/internal/files/pcap"
	"github.com/veilhop/veilhop/internal/model/workload"
)

// torCell is the size of a message where neither the file nor the user gives one.
const torCell = 514

// The values of Source.Format.
const (
	formatPcap     = "pcap"
	formatMaybenot = "maybenot"
	formatWang     = "wang"
	formatCSV      = "csv"
)

// A Source is what the key traffic says of its recordings.
type Source struct {
	// Path is a file, a folder or an archive.
	Path string
	// Replies is a capture of what the server sends, on the same clock. Path then holds what the client sends.
	Replies string
	// Client and Server choose the conversation of a capture. Each is empty, or an address, address:port or :port.
	Client, Server string
	// Format is pcap, maybenot, wang or csv, or empty to go by the contents.
	Format string
	// Bytes is the size of a message where the file has none. Zero is a Tor cell.
	Bytes int
}

// Read returns at least one recording. Those of a folder or an archive are in the byte order of their paths.
// The notes say what was left out or assumed. They name files, but no address.
func Read(source Source) (recordings []workload.Recording, notes []string, err error) {
	return read(source, standardLimits)
}

// A reader holds what the files of one source share.
type reader struct {
	Source
	client, server endpoint
	budget         budget
	notes          notebook
	// readCapture says that some file was a capture, and usedBytes that some file had no sizes.
	readCapture, usedBytes bool
}

func read(source Source, limits limits) ([]workload.Recording, []string, error) {
	r, err := newReader(source, limits)
	if err != nil {
		return nil, nil, err
	}
	var recordings []workload.Recording
	if source.Replies == "" {
		recordings, err = r.readPath()
	} else {
		recordings, err = r.readPair()
	}
	if err != nil {
		return nil, nil, err
	}
	notes := r.notes.lines()
	if source.Bytes != 0 && !r.usedBytes {
		notes = append(notes, source.Path+": bytes has no effect, because the messages have sizes of their own")
	}
	if (source.Client != "" || source.Server != "") && !r.readCapture {
		notes = append(notes, source.Path+": client and server have no effect, because only a capture has addresses")
	}
	return recordings, notes, nil
}

func newReader(source Source, limits limits) (*reader, error) {
	switch {
	case source.Path == "":
		return nil, errors.New("trace must name a file, a folder or an archive")
	case !slices.Contains([]string{"", formatPcap, formatMaybenot, formatWang, formatCSV}, source.Format):
		return nil, fmt.Errorf("format is %.40q; it must be pcap, maybenot, wang or csv, or be left out", source.Format)
	case source.Bytes < 0 || source.Bytes > workload.MaxBytes:
		return nil, fmt.Errorf("bytes is %d; it must be from 1 to %d", source.Bytes, workload.MaxBytes)
	case source.Replies != "" && cmp.Or(source.Format, formatPcap) != formatPcap:
		return nil, fmt.Errorf("replies needs two captures, and format is %s", source.Format)
	}
	client, err := parseEndpoint("client", source.Client)
	if err != nil {
		return nil, err
	}
	server, err := parseEndpoint("server", source.Server)
	if err != nil {
		return nil, err
	}
	return &reader{Source: source, client: client, server: server, budget: newBudget(limits)}, nil
}

// readFile reads a file that has been decompressed, and is no archive.
func (r *reader) readFile(name string, in *bufio.Reader) ([]workload.Recording, error) {
	r.notes.file = name
	head, err := in.Peek(blockSize)
	switch {
	case len(head) == 0 && errors.Is(err, io.EOF):
		return nil, errors.New("the file is empty")
	case len(head) == 0:
		return nil, err
	case isTar(head) || isZip(head):
		return nil, errors.New("this is an archive inside a folder, an archive or a compressed file; unpack it, or make it the trace")
	case pcap.IsPacked(head):
		return nil, errors.New("the file is compressed twice, or not with gzip, zstd or lz4; unpack it")
	case isStored(head):
		return parseStored(path.Base(name), r.budget.text.meter(in), &r.budget)
	case pcap.IsCapture(head) && cmp.Or(r.Format, formatPcap) == formatPcap:
		recording, err := r.readConversation(in)
		return []workload.Recording{recording}, err
	case pcap.IsCapture(head):
		return nil, fmt.Errorf("this is a capture, and format is %s; leave format out", r.Format)
	case r.Format == formatPcap:
		return nil, errors.New("this is neither pcap nor pcapng, and format is pcap; leave format out")
	}
	return r.readText(r.budget.text.meter(in))
}
