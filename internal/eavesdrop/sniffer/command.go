// Package sniffer is the eavesdropper's ear. It holds no keys.
package sniffer

import (
	"cmp"
	"errors"
	"fmt"
	"os"

	"github.com/veilhop/veilhop/internal/eavesdrop/capture"
	"github.com/veilhop/veilhop/internal/node/settings"
	"github.com/veilhop/veilhop/internal/program"
)

// Command is the command line of sniffer.
type Command struct {
	Record Record `cmd:"" help:"Record the time and the headers of every cell as pcapng, until stopped."`
	Dump   Dump   `cmd:"" help:"Print a capture as CSV: time,channel,bytes, with one row for each UDP packet."`
	program.Common
}

// Dump is sniffer dump.
type Dump struct {
	Captures []string `arg:"" name:"capture" help:"pcap, pcapng or CSV files, plain or packed with gzip, zstd or lz4."`
}

// Run prints the packets.
func (c *Dump) Run() error {
	warnings, err := capture.Dump(os.Stdout, c.Captures)
	program.Warn(warnings...)
	return program.BadInput(err)
}

// Record is sniffer record.
type Record struct {
	Out       string       `placeholder:"FILE" help:"The capture to write. It must not exist."`
	Listen    string       `placeholder:"HOST:PORT" help:"Receive as one more fan-out recipient. Needs no privilege."`
	Interface string       `placeholder:"NAME" help:"Capture passively on an interface, or on several with commas. Needs CAP_NET_RAW."`
	Port      uint16       `placeholder:"N" help:"With --interface, keep only packets from this port."`
	Only      []uint16     `placeholder:"PORT" help:"With --interface, keep only packets from or to these ports."`
	Coalesce  bool         `help:"With --listen, record the cells of a tick as one packet."`
	Snap      int          `placeholder:"BYTES" help:"How much of each packet to keep (default 96)."`
	MaxSize   program.Size `placeholder:"SIZE" help:"Rotate the capture, and delete its oldest part to stay under this size."`
	Metrics   string       `placeholder:"HOST:PORT" help:"Serve Prometheus metrics."`
	Config    string       `short:"c" placeholder:"FILE" help:"Read these settings from a file. A flag wins."`
	program.Service
}

// complete adds the settings of the file, and checks them all.
func (c *Record) complete() error {
	if c.Config != "" {
		file, err := settings.LoadSniffer(c.Config)
		if err == nil && c.MaxSize == 0 && file.MaxSize != "" {
			err = c.MaxSize.UnmarshalText([]byte(file.MaxSize))
		}
		if err != nil {
			return err
		}
		if c.Listen == "" && c.Interface == "" {
			c.Listen, c.Interface = file.Listen, file.Interface
		}
		c.Out, c.Port, c.Snap, c.Metrics = cmp.Or(c.Out, file.Out), cmp.Or(c.Port, file.Port), cmp.Or(c.Snap, file.Snap), cmp.Or(c.Metrics, file.Metrics)
	}
	switch c.Snap = cmp.Or(c.Snap, capture.DefaultSnap); {
	case c.Out == "":
		return errors.New("--out is required")
	case (c.Listen == "") == (c.Interface == ""):
		return errors.New("give either --listen or --interface")
	case c.Snap < 48 || c.Snap > 65535:
		return fmt.Errorf("--snap is %d; it must be from 48 to 65535", c.Snap)
	case c.MaxSize != 0 && c.MaxSize < capture.MinLimit:
		return fmt.Errorf("--max-size is %d bytes; it must be at least 1MiB", c.MaxSize)
	}
	return nil
}
