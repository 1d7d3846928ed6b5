package linkkey_test

import (
	"context"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/veilhop/veilhop/internal/node/linkkey"
	"github.com/veilhop/veilhop/internal/node/peer"
	"github.com/veilhop/veilhop/internal/node/settings"
	"github.com/veilhop/veilhop/pkg/wire"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var loopback = netip.MustParseAddr("127.0.0.1")

// An end is one node of a link. Only its link port is open.
type end struct {
	settings.Peer
	identity *peer.Identity
	socket   *net.UDPConn
}

func listen(t *testing.T, port uint16) *net.UDPConn {
	socket, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(loopback, port)))
	if err != nil {
		t.Fatal(err)
	}
	return socket
}

func newEnd(t *testing.T, name string) *end {
	identity, socket := peer.NewIdentity(), listen(t, 0)
	channel := netip.AddrPortFrom(loopback, settings.Port(socket.LocalAddr().String())-settings.LinkPort)
	return &end{settings.Peer{Name: name, Pin: identity.Pin(), Channel: channel.String()}, identity, socket}
}

func (e *end) keep(t *testing.T, node *settings.Node, rekey time.Duration) (links *linkkey.Links, stop func()) {
	endpoint, err := peer.NewEndpoint(e.identity, e.socket, linkkey.Protocol)
	if err != nil {
		t.Fatal(err)
	}
	links = linkkey.New(node)
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error)
	go func() { done <- links.Keep(ctx, endpoint, loopback, rekey, slog.New(slog.DiscardHandler)) }()
	stop = sync.OnceFunc(func() {
		cancel()
		if err := <-done; err != nil {
			t.Error(err)
		}
		endpoint.Close()
	})
	t.Cleanup(stop)
	return links, stop
}

func await(t *testing.T, what string, condition func() bool) {
	t.Helper()
	for limit := time.Now().Add(30 * time.Second); !condition(); time.Sleep(time.Millisecond) {
		if time.Now().After(limit) {
			t.Fatalf("waited in vain for %s", what)
		}
	}
}

func seal(t *testing.T, sealer *wire.LinkSealer, counter uint64) []byte {
	var cell wire.Cell
	if err := sealer.Seal(&cell, counter, wire.Header{}, new(wire.Body)); err != nil {
		t.Fatal(err)
	}
	return cell[:]
}

func opens(in *linkkey.In, cell []byte) bool {
	for _, opener := range in.Hearing.Load().Openers {
		if _, _, err := opener.Open(cell); err == nil {
			return true
		}
	}
	return false
}

func TestKeysChangeAndNoCellIsLost(t *testing.T) {
	a, b := newEnd(t, "A"), newEnd(t, "B")
	receiver, _ := b.keep(t, &settings.Node{Hears: []settings.Peer{a.Peer}}, time.Hour)
	sender, _ := a.keep(t, &settings.Node{Neighbours: []settings.Peer{b.Peer}}, settings.MinRekey)
	out, in := sender.Out[0], receiver.In[0]
	await(t, "the link", out.Up)
	first := out.Sending.Load()
	// Under one key, the second would be a replay.
	if !opens(in, seal(t, first.Sealer, 1)) || !opens(in, seal(t, first.Spare, 1)) {
		t.Error("the key and its spare do not each open a cell of the same counter")
	}
	counter := uint64(1)
	await(t, "a second key", func() bool {
		counter++
		sealer := out.Sending.Load().Sealer
		if !opens(in, seal(t, sealer, counter)) || !out.Up() {
			t.Fatalf("cell %d was lost, or the link was down", counter)
		}
		return sealer != first.Sealer
	})
	if !opens(in, seal(t, first.Sealer, counter+1)) {
		t.Error("a cell that was on its way under the first key was lost")
	}
}

func TestARestartedReceiverOpensNoOldCell(t *testing.T) {
	a, b := newEnd(t, "A"), newEnd(t, "B")
	hearing := &settings.Node{Hears: []settings.Peer{a.Peer}}
	_, stop := b.keep(t, hearing, time.Hour)
	sender, _ := a.keep(t, &settings.Node{Neighbours: []settings.Peer{b.Peer}}, time.Hour)
	out := sender.Out[0]
	await(t, "the link", out.Up)
	before := out.Sending.Load().Sealer
	stop()
	b.socket = listen(t, settings.Port(b.Channel)+settings.LinkPort)
	receiver, _ := b.keep(t, hearing, time.Hour)
	await(t, "a new key", func() bool { return out.Sending.Load().Sealer != before })
	if old, fresh := opens(receiver.In[0], seal(t, before, 1)), opens(receiver.In[0], seal(t, out.Sending.Load().Sealer, 2)); old || !fresh {
		t.Errorf("the old key opens: %v; the new one opens: %v", old, fresh)
	}
}
