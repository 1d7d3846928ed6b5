package capture_test

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"golang.org/x/text/encoding/unicode"

	"github.com/veilhop/veilhop/internal/eavesdrop/capture"
)

const moment = 1_800_000_000_123_456_789

var (
	from4, to4 = netip.MustParseAddrPort("10.0.0.1:7400"), netip.MustParseAddrPort("10.0.0.2:7404")
	from6, to6 = netip.MustParseAddrPort("[fd00::1]:7400"), netip.MustParseAddrPort("[fd00::2]:7404")
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t testing.TB, data []byte) (packets []capture.Packet, stats capture.Stats) {
	t.Helper()
	stats, err := capture.Read(bytes.NewReader(data), func(p *capture.Packet) { packets = append(packets, *p) })
	must(t, err)
	return packets, stats
}

// written returns a file of n cells, 1 ns apart.
func written(t testing.TB, n int, from, to netip.AddrPort) []byte {
	path := filepath.Join(t.TempDir(), "c.pcapng")
	w, err := capture.Create(path, capture.DefaultSnap, 0)
	must(t, err)
	for i := range n {
		must(t, w.WriteUDP(moment+int64(i), from, to, make([]byte, 200), 1400))
	}
	must(t, w.Flush(7))
	must(t, w.Close())
	data, err := os.ReadFile(path)
	must(t, err)
	return data
}

func ipPacket(t testing.TB, from, to netip.AddrPort) []byte {
	reader, err := pcapgo.NewNgReader(bytes.NewReader(written(t, 1, from, to)), pcapgo.DefaultNgReaderOptions)
	must(t, err)
	data, _, err := reader.ReadPacketData()
	must(t, err)
	return data
}

func classic(t testing.TB, link layers.LinkType, frame []byte) []byte {
	var b bytes.Buffer
	w := pcapgo.NewWriterNanos(&b)
	must(t, w.WriteFileHeader(65535, link))
	must(t, w.WritePacket(gopacket.CaptureInfo{Timestamp: time.Unix(0, moment), CaptureLength: len(frame), Length: 1500}, frame))
	return b.Bytes()
}

func TestLinkTypes(t *testing.T) {
	for _, ip := range []struct {
		from, to netip.AddrPort
		kind     string
		header   int
	}{{from4, to4, "\x08\x00", 20}, {from6, to6, "\x86\xdd", 40}} {
		macs := strings.Repeat("\x02", 12)
		for name, link := range map[string]struct {
			kind   layers.LinkType
			header string
		}{
			"raw":      {layers.LinkTypeRaw, ""},
			"null":     {layers.LinkTypeNull, "\x02\x00\x00\x00"},
			"ethernet": {layers.LinkTypeEthernet, macs + ip.kind},
			"two tags": {layers.LinkTypeEthernet, macs + "\x88\xa8\x00\x01\x81\x00\x00\x02" + ip.kind},
			"cooked":   {layers.LinkTypeLinuxSLL, "\x00\x04\x00\x01\x00\x06" + macs[:8] + ip.kind},
			"cooked 2": {layers.LinkTypeLinuxSLL2, ip.kind + "\x00\x00\x00\x00\x00\x03\x00\x01\x04\x06" + macs[:8]},
		} {
			frame := append([]byte(link.header), ipPacket(t, ip.from, ip.to)...)
			ports := len(link.header) + ip.header + 4
			for _, snap := range []int{len(frame), ports} {
				got, _ := read(t, classic(t, link.kind, frame[:snap]))
				if len(got) != 1 || got[0].Time != moment || got[0].From != ip.from || got[0].To != ip.to || got[0].Bytes != 1400 {
					t.Errorf("%s, snap %d: got %+v", name, snap, got)
				}
			}
			if got, stats := read(t, classic(t, link.kind, frame[:ports-1])); len(got) != 0 || stats.Clipped != 1 {
				t.Errorf("%s without its ports: got %+v, %+v", name, got, stats)
			}
		}
	}
}

func block(order binary.AppendByteOrder, kind uint32, body []byte) []byte {
	body = append(body, make([]byte, -len(body)&3)...)
	length := order.AppendUint32(nil, uint32(12+len(body)))
	return slices.Concat(order.AppendUint32(nil, kind), length, body, length)
}

// section has a timed and an untimed packet.
func section(t testing.TB, order binary.AppendByteOrder, resolution byte, ticks uint64) []byte {
	u16, u32 := func(v uint16) []byte { return order.AppendUint16(nil, v) }, func(v uint32) []byte { return order.AppendUint32(nil, v) }
	packet := ipPacket(t, from4, to4)
	return slices.Concat(
		block(order, 0x0a0d0d0a, slices.Concat(u32(0x1a2b3c4d), u16(1), make([]byte, 10))),
		block(order, 1, slices.Concat(u16(1), make([]byte, 6))),
		block(order, 1, slices.Concat(u16(101), make([]byte, 6), u16(9), u16(1), []byte{resolution, 0, 0, 0}, u16(14), u16(8), order.AppendUint64(nil, 100))),
		block(order, 0xbad, []byte("unknown")),
		block(order, 6, slices.Concat(u32(1), u32(uint32(ticks>>32)), u32(uint32(ticks)), u32(uint32(len(packet))), u32(1428), packet)),
		block(order, 3, slices.Concat(u32(1442), make([]byte, 12), []byte{8, 0}, packet)))
}

func TestResolutionsInBothByteOrders(t *testing.T) {
	for _, c := range []struct {
		resolution byte
		ticks      uint64
		want       int64
	}{{0, 3, 3e9}, {6, 1_500_001, 1_500_001_000}, {12, 2_000_000_001_999, 2_000_000_001}, {20, 1e19, 1e8}, {0x88, 256 + 50, 1_195_312_500}, {0x80 | 40, 3 << 39, 15e8}} {
		got, stats := read(t, append(section(t, binary.BigEndian, c.resolution, c.ticks), section(t, binary.LittleEndian, c.resolution, c.ticks)...))
		if len(got) != 2 || got[0].Time != 100e9+c.want || got[1].Time != got[0].Time || stats.Untimed != 2 {
			t.Errorf("resolution %#x: got %+v, %+v", c.resolution, got, stats)
		}
	}
}

func TestEveryTruncationIsReadUpToTheCut(t *testing.T) {
	whole := written(t, 5, from4, to4)
	if got, stats := read(t, whole); len(got) != 5 || stats.Cut || stats.Dropped != 7 {
		t.Fatalf("whole file: %d packets, %+v", len(got), stats)
	}
	before := 0
	for n := 4; n < len(whole); n++ {
		got, stats := read(t, whole[:n])
		if len(got) < before || n%4 != 0 && !stats.Cut {
			t.Fatalf("cut at %d: %d packets after %d, %+v", n, len(got), before, stats)
		}
		before = len(got)
	}
	pcap := classic(t, layers.LinkTypeRaw, ipPacket(t, from4, to4))
	for n := 25; n < len(pcap); n++ {
		if _, stats := read(t, pcap[:n]); !stats.Cut {
			t.Fatalf("pcap cut at %d: no warning", n)
		}
	}
}

func TestGzip(t *testing.T) {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, err := w.Write(written(t, 9000, from6, to6))
	must(t, err)
	must(t, w.Close())
	if got, _ := read(t, b.Bytes()); len(got) != 9000 {
		t.Errorf("got %d packets", len(got))
	}
	if got, stats := read(t, b.Bytes()[:b.Len()/2]); len(got) < 3000 || !stats.Cut {
		t.Errorf("half: got %d packets, %+v", len(got), stats)
	}
}

func TestSpreadsheets(t *testing.T) {
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String("time\tchannel\r\n1800000000.123456789\t10.0.0.1:7400\r\n")
	must(t, err)
	for _, source := range []string{
		wide,
		"\ufeffTime,Channel,Bytes\r\n1800000000.123456789,10.0.0.1:7400,1400\r\n,,\r\n",
		"sep=;\nchannel;time\n10.0.0.1:7400;1800000000,123456789",
		"\"time\", \"channel\"\r\"1,800000000123456789E+09\", \"10.0.0.1:7400\"\r",
		"Run of Monday\n# a remark\ntime,channel\n1800000000.123456789,10.0.0.1:7400\n",
		"1800000000.1234567891,10.0.0.1:7400\n",
		"time,channel\n2027-01-15 08:00:00.123456789Z,10.0.0.1:7400\n18000",
	} {
		if got, _ := read(t, []byte(source)); len(got) != 1 || got[0].Time != moment || got[0].From != from4 {
			t.Errorf("%q: got %+v", source, got)
		}
	}
	for source, want := range map[string]string{
		"":                           "empty",
		"hello\n":                    "not pcap",
		"time,channel\n1,A\nNaN,A\n": `line 3: the time "NaN"`,
		"time,channel\n#N/A,A\n":     `line 2: the time "#N/A"`,
		strings.Repeat("x", 1<<17):   "longer than",
	} {
		if _, err := capture.Read(strings.NewReader(source), func(*capture.Packet) {}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.20q: got %v, want %s", source, err, want)
		}
	}
}

func TestDumpKeepsNamesAsText(t *testing.T) {
	path := filepath.Join(t.TempDir(), "in.csv")
	must(t, os.WriteFile(path, []byte("time,channel\n1.5,=1+1\n"), 0o600))
	var out bytes.Buffer
	_, err := capture.Dump(&out, []string{path})
	must(t, err)
	if got, _ := read(t, out.Bytes()); out.String() != "time,channel,bytes\n1.500000000,'=1+1,0\n" || got[0].Name != "=1+1" {
		t.Errorf("got %q, %+v", &out, got)
	}
}

func TestRotationKeepsTheNewestWithinTheLimit(t *testing.T) {
	path := filepath.Join(t.TempDir(), "c.pcapng")
	w, err := capture.Create(path, capture.DefaultSnap, capture.MinLimit)
	must(t, err)
	const n = 30000
	for i := range int64(n) {
		must(t, w.WriteUDP(i, from4, to4, make([]byte, 100), 1400))
	}
	must(t, w.Close())
	var size int64
	var times []int64
	for _, file := range capture.Files(path) {
		info, err := os.Stat(file)
		must(t, err)
		size += info.Size()
		_, err = capture.ReadFile(file, func(p *capture.Packet) { times = append(times, p.Time) })
		must(t, err)
	}
	if size > capture.MinLimit || size < capture.MinLimit/2 || !slices.IsSorted(times) || times[0] != int64(n-len(times)) {
		t.Errorf("%d bytes hold %d packets from number %d", size, len(times), times[0])
	}
	if _, err := capture.Create(path, capture.DefaultSnap, 0); err == nil {
		t.Error("a capture was overwritten")
	}
}

func FuzzRead(f *testing.F) {
	f.Add(written(f, 2, from6, to6))
	f.Add(section(f, binary.BigEndian, 0x88, 1))
	f.Add(classic(f, layers.LinkTypeEthernet, slices.Concat(make([]byte, 12), []byte{0x81, 0, 0, 1, 8, 0}, ipPacket(f, from4, to4))))
	f.Add(classic(f, layers.LinkTypeLinuxSLL2, append([]byte{0x86, 0xdd, 19: 0}, ipPacket(f, from6, to6)...)))
	f.Add([]byte("time;channel;bytes\n1,5e3;A;7\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		n := 0
		stats, _ := capture.Read(bytes.NewReader(data), func(p *capture.Packet) {
			if n++; p.Bytes < 0 || p.Bytes > 65535 {
				t.Fatalf("got %+v", p)
			}
		})
		if stats.Packets != n {
			t.Fatalf("%d packets were counted as %d", n, stats.Packets)
		}
	})
}
