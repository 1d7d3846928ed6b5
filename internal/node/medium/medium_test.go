//go:build linux

package medium

import (
	"bytes"
	"net/netip"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func listening(t *testing.T, address string) *Socket {
	s, err := Listen(netip.MustParseAddrPort(address))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Close)
	return s
}

func TestSegmentsArriveWholeAlsoWhereTheKernelRefusesThem(t *testing.T) {
	for _, refused := range []int{0, 1} {
		from, to := listening(t, "127.0.0.1:0"), listening(t, "127.0.0.1:0")
		to.Coalesce()
		outlets, err := from.Outlets(3)
		if err != nil {
			t.Fatal(err)
		}
		outlet := outlets[2]
		outlets[0].Close()
		outlets[1].Close()
		defer outlet.Close()
		// Without checksums the kernel refuses to segment, as it does for some devices.
		if err := unix.SetsockoptInt(outlet.fd, unix.SOL_SOCKET, unix.SO_NO_CHECK, refused); err != nil {
			t.Fatal(err)
		}
		var sent, got []byte
		for i := range 60 {
			sent = append(sent, bytes.Repeat([]byte{byte(i)}, 1400)...)
		}
		w, r := NewWriter(60), NewReader(8, MaxCoalesced)
		w.AddSegments(sent, 1400, to.Addr())
		if failed, reason := w.Flush(outlet); failed > 0 || w.whole != (refused == 1) {
			t.Fatalf("%d failed: %v; whole %v", failed, reason, w.whole)
		}
		to.Wait(time.Second)
		for more := true; more; {
			var datagrams []Datagram
			datagrams, more = r.ReadSplit(to, 7)
			for _, d := range datagrams {
				if got = append(got, d.Data...); d.Length != 1400 || d.From != from.Addr() || d.Stamp == 0 {
					t.Fatalf("got %d bytes from %v at %d", d.Length, d.From, d.Stamp)
				}
			}
		}
		if _, err := Listen(from.Addr()); !bytes.Equal(got, sent) || err == nil {
			t.Errorf("%d of %d bytes arrived; a second listener gets %v", len(got), len(sent), err)
		}
	}
}
