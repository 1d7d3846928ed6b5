//go:build linux

package daemon

import (
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/veilhop/veilhop/internal/node/control"
	"github.com/veilhop/veilhop/internal/node/core"
	"github.com/veilhop/veilhop/internal/node/linkkey"
	"github.com/veilhop/veilhop/internal/node/medium"
	"github.com/veilhop/veilhop/internal/node/settings"
	"github.com/veilhop/veilhop/internal/node/tunnel"
)

// stoppedClock is that of a node without a paced thread.
type stoppedClock struct{}

func (stoppedClock) Now() time.Duration { return 0 }
func (stoppedClock) WallOrigin() int64  { return 0 }
func (stoppedClock) Wake()              {}

// inVirtualTime runs a test with a daemon that hears S, and serves nothing.
func inVirtualTime(t *testing.T, test func(*testing.T, *daemon)) {
	socket, err := medium.Listen(netip.MustParseAddrPort("127.0.0.1:0"))
	if err != nil {
		t.Fatal(err)
	}
	defer socket.Close()
	synctest.Test(t, func(t *testing.T) {
		d := &daemon{ports: &ports{channel: socket}, config: &settings.Node{Hears: []settings.Peer{{Name: "S"}}}, log: slog.New(slog.DiscardHandler)}
		d.bufferWarning.Store(new(""))
		d.node = core.New(core.Config{
			Clock: stoppedClock{}, Channel: core.NewChannel(socket, nil, netip.Addr{}), Links: linkkey.New(d.config),
			Gateway: tunnel.NewGateway(d.log), Random: core.SecureRandom(), Chance: core.SecureRandom(),
		})
		test(t, d)
	})
}

func (d *daemon) give(session uint32, startsIn time.Duration) *control.Reply {
	return d.answer(&control.Request{Part: &control.Part{Session: session, Start: time.Now().Add(startsIn)}})
}

// expectAfter lets time pass, and then requires the sessions that the core has been given.
func (d *daemon) expectAfter(t *testing.T, pause time.Duration, want ...uint32) {
	t.Helper()
	time.Sleep(pause)
	synctest.Wait()
	var got []uint32
	for _, s := range d.answer(&control.Request{Report: true}).Report.Sessions {
		got = append(got, s.Session)
	}
	if !slices.Equal(got, want) {
		t.Errorf("the core has the sessions %v, want %v", got, want)
	}
}

func TestAnEarlyPartWaitsUntilTheOneBeforeHasBegun(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, d *daemon) {
		d.give(1, time.Second)
		d.give(2, 2*time.Second)
		d.give(3, 3*time.Second)
		if reply := d.give(2, 2*time.Second); reply.Session != 3 {
			t.Errorf("after a part came again, the latest is %d", reply.Session)
		}
		d.expectAfter(t, 500*time.Millisecond, 1)
		d.expectAfter(t, time.Second, 1, 2)
		d.expectAfter(t, time.Second, 1, 2, 3)
	})
}

func TestAPartReplacesThoseThatWouldStartLater(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, d *daemon) {
		d.give(1, time.Second)
		d.give(2, 3*time.Second)
		d.give(3, 2*time.Second)
		d.expectAfter(t, time.Minute, 1, 3)
	})
}

func TestOnlySoManyPartsMayWait(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, d *daemon) {
		for session := range uint32(1 + control.MostAhead) {
			if reply := d.give(1+session, time.Duration(1+session)*time.Second); reply.Error != "" {
				t.Fatal(reply.Error)
			}
		}
		if reply := d.give(100, time.Hour); !strings.Contains(reply.Error, "synchronize the hosts' clocks") {
			t.Errorf("got %+v", reply)
		}
	})
}

func TestARefusalIsToldOnce(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, d *daemon) {
		first := d.answer(&control.Request{Part: &control.Part{Session: 1, Routes: []control.Route{{From: "S", Action: control.Forward}}}})
		second := d.answer(&control.Request{})
		if !strings.Contains(first.Error, "run relayd instead") || second.Error != "" || second.Unready != "the link from S is down" {
			t.Errorf("got %+v, and then %+v", first, second)
		}
	})
}

func TestFailedSendsAreExplained(t *testing.T) {
	for errno, want := range map[syscall.Errno]string{
		0:                "",
		syscall.EMSGSIZE: "the path to D has too small an MTU",
		syscall.EAGAIN:   "cells for D piled up",
		syscall.EPERM:    "to D: operation not permitted",
	} {
		if got := explainSendFailure(&core.Status{SendFailure: errno, FailedTo: "D"}); !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
