package peer_test

import (
	"context"
	"net"
	"net/netip"
	"testing"

	"github.com/quic-go/quic-go"
	"go.uber.org/goleak"

	"github.com/veilhop/veilhop/internal/node/peer"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func listen(t *testing.T, id *peer.Identity) (*peer.Endpoint, netip.AddrPort) {
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	endpoint, err := peer.NewEndpoint(id, conn, "test")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(endpoint.Close)
	return endpoint, netip.MustParseAddrPort(conn.LocalAddr().String())
}

func TestBothSidesCheckThePin(t *testing.T) {
	host, friend, stranger := peer.NewIdentity(), peer.NewIdentity(), peer.NewIdentity()
	server, addr := listen(t, host)
	ctx, stop := context.WithCancel(t.Context())
	served, done := make(chan peer.Pin, 3), make(chan error)
	go func() {
		done <- server.Serve(ctx, []peer.Pin{friend.Pin()}, func(_ *quic.Conn, pin peer.Pin) { served <- pin })
	}()
	for _, c := range []struct{ own, expected *peer.Identity }{{stranger, host}, {friend, stranger}, {friend, host}} {
		client, _ := listen(t, c.own)
		if conn, err := client.Dial(ctx, addr, c.expected.Pin()); err == nil {
			<-conn.Context().Done()
		}
	}
	stop()
	if err := <-done; err != nil || len(served) != 1 || <-served != friend.Pin() || server.Refused() != 1 {
		t.Errorf("%v; %d refused", err, server.Refused())
	}
}
