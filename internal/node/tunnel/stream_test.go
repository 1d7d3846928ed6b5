package tunnel

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/veilhop/veilhop/internal/model/repair"
)

// A path joins a sender to a receiver in virtual time, at 1000 cells/s.
type path struct {
	*sender
	far       *receiver
	now       time.Time
	delivered [][]byte
	lose      func() bool
}

func newPath(t rapid.TB, parity []int) *path {
	code := repair.Code{Parity: parity, CloseAfter: 50 * time.Millisecond, Latency: 200 * time.Millisecond, Channel: repair.Channel{Rate: 1000}}
	p := &path{now: time.Unix(1, 0), lose: func() bool { return false }}
	var err error
	if p.sender, err = newSender(code, false); err == nil {
		p.far, err = newReceiver(code, func(_ byte, _ uint16, datagram []byte) { p.delivered = append(p.delivered, slices.Clone(datagram)) })
	}
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func (p *path) pass(t rapid.TB, epochs int) {
	for range epochs {
		p.now = p.now.Add(time.Millisecond)
		if err := p.feed(p.now); err != nil {
			t.Fatal(err)
		}
		if p.out.Len() > 0 {
			if !p.lose() {
				p.far.in.Put(p.out.Peek())
			}
			p.out.Pop()
		}
		p.far.collect(p.now)
	}
}

func TestDatagramsArriveWholeInOrderAndOnce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rng := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		loss := rapid.SampledFrom([]float64{0, 0.05, 0.4}).Draw(t, "loss")
		p := newPath(t, rapid.SampledFrom([][]int{nil, {2, 2, 3, 3}}).Draw(t, "parity"))
		p.lose = func() bool { return rng.Float64() < loss }
		var sent [][]byte
		for i, size := range rapid.SliceOfN(rapid.SampledFrom([]int{0, 1, 1280, pieceSize, pieceSize + 1, 9000, MaxDatagram}), 1, 12).Draw(t, "sizes") {
			datagram := make([]byte, size)
			for j := range datagram {
				datagram[j] = byte(i + j/7)
			}
			sent = append(sent, datagram)
			p.offer(kindRequest, 1, datagram, p.now)
			p.pass(t, 100)
		}
		p.pass(t, 300)
		if loss == 0 && len(p.delivered) != len(sent) {
			t.Fatalf("%d of %d arrived without loss", len(p.delivered), len(sent))
		}
		for _, got := range p.delivered {
			i := slices.IndexFunc(sent, func(datagram []byte) bool { return bytes.Equal(datagram, got) })
			if i < 0 {
				t.Fatalf("a datagram of %d bytes is damaged, repeated or out of order", len(got))
			}
			sent = sent[i+1:]
		}
	})
}

func TestAGapHoldsNothingPastTheLatency(t *testing.T) {
	p, cell := newPath(t, []int{1, 1, 1, 1}), 0
	p.lose = func() bool { cell++; return cell != 2 } // all but the second datagram
	p.offer(kindRequest, 1, []byte("lost"), p.now)
	p.offer(kindRequest, 1, []byte("held"), p.now)
	if p.pass(t, 203); len(p.delivered) != 1 || string(p.delivered[0]) != "held" {
		t.Errorf("got %q", p.delivered)
	}
}

func TestEveryRefusedDatagramIsCounted(t *testing.T) {
	p := newPath(t, []int{1, 1})
	p.offer(kindRequest, 1, make([]byte, MaxDatagram+1), p.now)
	for range 1000 {
		p.offer(kindRequest, 1, make([]byte, 1000), p.now)
	}
	p.pass(t, 1000)
	if p.counts.Oversized != 1 || len(p.delivered) > 200 || int(p.counts.Overrun)+len(p.delivered) != 1000 {
		t.Errorf("%d delivered, %+v", len(p.delivered), p.counts)
	}
}
