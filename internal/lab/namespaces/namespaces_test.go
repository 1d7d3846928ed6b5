//go:build linux

package namespaces

import (
	"net"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/lab/process"
	"github.com/veilhop/veilhop/test/harness"
	"github.com/veilhop/veilhop/test/networks"
)

func TestAddresses(t *testing.T) {
	for _, c := range []struct {
		family          Family
		number          int
		air, management string
	}{
		{IPv4, 0, "10.76.0.1", "10.77.0.1"},
		{IPv4, 249, "10.76.0.250", "10.77.0.250"},
		{IPv4, 250, "10.76.1.1", "10.77.1.1"},
		{IPv6, 1, "fd76:6800:1::2", "fd76:6800:2::2"},
	} {
		if n := c.family.namespace("b", c.number); n.Air.String() != c.air || n.Management.String() != c.management {
			t.Errorf("got %+v, want %+v", n, c)
		}
	}
}

func TestOnlyOurNamesHaveAnOwner(t *testing.T) {
	for _, slug := range []string{"_hub", "new-york-n1"} {
		if match := ours.FindStringSubmatch(IPv4.namespace(slug, 1).Name); match == nil || match[1] != process.Label() {
			t.Errorf("%s: got %q", slug, match)
		}
	}
	for _, name := range []string{"veilhop", "veilhop-test-b", "my-veilhop-1x2-b"} {
		if ours.MatchString(name) {
			t.Errorf("Clean would take %s for ours", name)
		}
	}
}

func TestNeighboursHearEachOtherUntilRemoved(t *testing.T) {
	harness.Need(t, "root")
	built, err := Build(networks.Parse(t, "{rate: 1, links: {S: [D]}, sessions: [{paths: [[S, D]]}]}").Network, IPv4)
	harness.Must(t, err)
	t.Cleanup(func() { harness.Must(t, built.Remove()) })
	var sockets []*net.UDPConn
	for _, node := range built.Nodes {
		harness.Must(t, node.Do(func() error {
			socket, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(node.Air, 7400)))
			sockets = append(sockets, socket)
			return err
		}))
	}
	defer sockets[0].Close()
	defer sockets[1].Close()
	_, err = sockets[0].WriteTo([]byte("cell"), sockets[1].LocalAddr())
	harness.Must(t, err)
	harness.Must(t, sockets[1].SetReadDeadline(time.Now().Add(10*time.Second)))
	if _, from, err := sockets[1].ReadFromUDPAddrPort(make([]byte, 4)); err != nil || from.Addr() != built.Nodes[0].Air {
		t.Errorf("a datagram from %v: %v", from, err)
	}
	harness.Must(t, built.Remove())
	for _, n := range append(built.Nodes, built.Hub) {
		if _, err := os.Stat(directory + "/" + n.Name); err == nil {
			t.Errorf("%s is left", n.Name)
		}
	}
}
