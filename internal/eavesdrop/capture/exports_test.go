package capture_test

import (
	"bytes"
	"io"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"

	"github.com/veilhop/veilhop/internal/eavesdrop/capture"
)

func TestExports(t *testing.T) {
	const at = "1800000000.123456789"
	bare := netip.AddrPortFrom(from4.Addr(), 0)
	for source, want := range map[string]capture.Packet{
		at + "\t10.0.0.1\t7400\n":                                {From: from4},
		"1.5\t\t\n2.5\t10.0.0.1\t\n" + at + "\t10.0.0.1\t7400\n": {From: from4},
		at + "\t10.0.0.1\t7400\t1408\n":                          {From: from4, Bytes: 1400},
		at + "\t\tfd00::1\t7400\t1408\n":                         {From: from6, Bytes: 1400},
		at + "\t10.0.0.1\n":                                      {From: bare},
		"time,channel,bytes\n" + at + ",10.0.0.1,1400\n":         {From: bare, Bytes: 1400},
		"udp.srcport\tip.src\tframe.time_epoch\tframe.len\n7400\t10.0.0.1\t" + at + "\t1442\n7400,7400\t10.0.0.2,10.0.0.1\t3.5\t590\n": {From: from4, Bytes: 1400},
		"frame.time_epoch,ipv6.src,udp.srcport,frame.len\n" + at + ",fd00::1,7400,14068\n":                                             {From: from6, Bytes: 14000},
		`"No.","Time","Source","Destination","Protocol","Length","Info"` + "\n" +
			`"1","1.5","10.0.0.9","10.0.0.2","TCP","74","80 → 81 [SYN] Seq=0 Win=1 Len=0 MSS=1460"` + "\n" +
			`"2","1.5","10.0.0.1","10.0.0.2","TCP","74","80 → 81 [ACK] Seq=1 Ack=1 Win=1 Len=1400"` + "\n" +
			`"3","` + at + `","10.0.0.1","10.0.0.2","UDP","1442","7400  >  7404 Len=1400"` + "\n": {From: from4, To: to4, Bytes: 1400},
	} {
		if got, _ := read(t, []byte(source)); len(got) != 1 || got[0].Time != moment || got[0].From != want.From || got[0].To != want.To || got[0].Bytes != want.Bytes {
			t.Errorf("%q: got %+v", source, got)
		}
	}
	for source, want := range map[string]string{
		at + "\t10.0.0.1\t10.0.0.2\t7400\t7404\n":                "-E header=y",
		"Time,Source,Info\n12:00:01.5,10.0.0.1,1 > 2 Len=1400\n": "Seconds Since 1970",
	} {
		if _, err := capture.Read(strings.NewReader(source), func(*capture.Packet) {}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", source, err, want)
		}
	}
}

func TestZstdAndLz4(t *testing.T) {
	var zstdFile, lz4File bytes.Buffer
	zstdWriter, err := zstd.NewWriter(&zstdFile)
	must(t, err)
	lz4Writer := lz4.NewWriter(&lz4File)
	must(t, lz4Writer.Apply(lz4.BlockSizeOption(lz4.Block64Kb)))
	for file, w := range map[*bytes.Buffer]io.WriteCloser{&zstdFile: zstdWriter, &lz4File: lz4Writer} {
		_, err := w.Write(written(t, 9000, from6, to6))
		must(t, err)
		must(t, w.Close())
		if got, _ := read(t, file.Bytes()); len(got) != 9000 {
			t.Errorf("%T: got %d packets", w, len(got))
		}
		if got, stats := read(t, file.Bytes()[:file.Len()/2]); len(got) < 2000 || !stats.Cut {
			t.Errorf("%T, half: got %d packets, %+v", w, len(got), stats)
		}
	}
}

func TestCookedPacketsWithALongAddress(t *testing.T) {
	const infiniband = 20 // bytes
	for link, header := range map[layers.LinkType][]byte{
		layers.LinkTypeLinuxSLL:  {5: infiniband, 14: 8, 15: 0},
		layers.LinkTypeLinuxSLL2: {0: 8, 11: infiniband, 19: 0},
	} {
		var file bytes.Buffer
		w, frame := pcapgo.NewWriter(&file), slices.Concat(header, ipPacket(t, from4, to4))
		must(t, w.WriteFileHeader(200, link))
		must(t, w.WritePacket(gopacket.CaptureInfo{Timestamp: time.Unix(1, 0), CaptureLength: len(frame), Length: 1500}, frame))
		if got, _ := read(t, file.Bytes()); len(got) != 1 || got[0].From != from4 {
			t.Errorf("%v: got %+v", link, got)
		}
	}
}
