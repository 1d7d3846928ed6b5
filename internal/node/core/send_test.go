//go:build linux

package core_test

import (
	"math"
	"net/netip"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/model/match"
	"github.com/veilhop/veilhop/internal/model/repair"
	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/node/control"
	"github.com/veilhop/veilhop/pkg/wire"
)

// opened calls each with the cells that one of the keys opens.
func (w *world) opened(each func(wire.Header, *wire.Body), keys ...wire.Key) {
	for _, key := range keys {
		opener := wire.NewLinkOpener(key)
		for i := 0; i < len(w.sent); i += 2 {
			if header, body, err := opener.Open(w.sent[i].cell[:]); err == nil {
				each(header, body)
			}
		}
	}
}

func TestBusyFlowsShareALaneEquallyBesideAnIdleOne(t *testing.T) {
	// Nothing ever asks, so a flow of replies stays idle.
	replies := &control.Stream{Peer: "D", Answers: netip.MustParseAddrPort("127.0.0.1:9"), Code: repair.Code{Latency: time.Second}}
	for idle := range 3 {
		w := newWorld(t, control.Queue, func(p *control.Part) {
			for label := range uint16(3) {
				p.Ends = append(p.Ends, control.End{Source: true, Next: control.Hop{To: "D", Label: label}})
			}
			p.Ends[idle].Stream = replies
		}).run(2 * time.Second)
		var shares [3]float64
		w.opened(func(header wire.Header, _ *wire.Body) { shares[header.Label] += 2 / float64(len(w.sent)) }, nextKey)
		first, second := shares[(idle+1)%3], shares[(idle+2)%3]
		if math.Abs(first-0.5) > 0.04 || math.Abs(second-0.5) > 0.04 || shares[idle] > 0 {
			t.Errorf("with flow %d idle, the shares are %.2f", idle, shares)
		}
	}
}

// A dummy that repeated the node's latest body would tell its recipient when the node sends data of its own.
func TestADummyRepeatsNoData(t *testing.T) {
	for name, grid := range map[string]time.Duration{"without ticks": 0, "with ticks": time.Millisecond} {
		w := newWorld(t, control.Queue, func(p *control.Part) {
			toE := control.Hop{To: "E"}
			p.Tick = grid
			p.Lanes = append(p.Lanes, control.Lane{Rate: 5000, Schedule: schedule.Poisson, Policy: match.Strict(deadline), Dummies: []control.Hop{toE}, Shares: []float64{1}})
			p.Ends = []control.End{{Source: true, Lane: 1, Next: toE}}
		}).feed(1000, time.Second)
		w.stallAt, w.holdup = 500*time.Millisecond, 2*deadline // so that the spare key seals some
		w.run(time.Second)
		own := map[wire.Body]bool{}
		w.opened(func(_ wire.Header, body *wire.Body) { own[*body] = true }, otherKey)
		dummies, repeats := 0, 0
		w.opened(func(header wire.Header, body *wire.Body) {
			if header.Dummy {
				dummies++
			}
			if own[*body] {
				repeats++
			}
		}, nextKey, spareKey)
		if repeats > 0 || dummies < 100 || len(own) < 4000 {
			t.Errorf("%s: %d of %d dummies repeat one of %d bodies", name, repeats, dummies, len(own))
		}
	}
}
