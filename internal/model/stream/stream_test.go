package stream_test

import (
	"bytes"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/veilhop/veilhop/internal/model/repair"
	"github.com/veilhop/veilhop/internal/model/steady"
	"github.com/veilhop/veilhop/internal/model/stream"
	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/model/workload"
	"github.com/veilhop/veilhop/pkg/wire"
)

// start is far from zero, as a daemon's clock is, and just before the stamps wrap around.
const start = (1<<40 - 500) * time.Microsecond

type fataler interface{ Fatal(...any) }

// A pipe is a sender and a receiver with nothing between them.
type pipe struct {
	t        fataler
	sender   *stream.Sender
	receiver *stream.Receiver
	counts   *tally.LiveMessages
	now      time.Duration
	got      []stream.Message
}

func newPipe(t fataler, parity []int, wait time.Duration) *pipe {
	p := &pipe{t: t, now: start, counts: tally.NewMessages(tally.Counting{Messages: steady.Window{Until: steady.Endless}, Within: 15 * time.Millisecond}, start, nil)}
	code := repair.Code{Parity: parity, CloseAfter: 50 * time.Millisecond, Latency: 100 * time.Millisecond, Channel: repair.Channel{Rate: 100}}
	var err error
	p.sender, err = stream.NewSender(stream.Settings{Code: code, Wait: wait, Tally: p.counts})
	p.check(err)
	p.receiver, err = stream.NewReceiver(&code, p.counts, func(m stream.Message, _ time.Duration) { p.keep(m) })
	p.check(err)
	return p
}

func (p *pipe) check(err error) {
	if err != nil {
		p.t.Fatal(err)
	}
}

func (p *pipe) keep(m stream.Message) {
	m.Data = slices.Clone(m.Data)
	p.got = append(p.got, m)
}

func (p *pipe) offer(m stream.Message) {
	m.Handed = p.now
	p.sender.Offer(m)
	p.check(p.sender.Feed(p.now))
}

// epoch lets 10 ms pass, and reports whether a cell left.
func (p *pipe) epoch(lost bool) bool {
	p.now += 10 * time.Millisecond
	p.check(p.sender.Feed(p.now))
	payload := p.sender.Outlet().Claim()
	if payload == nil {
		return false
	}
	if len(payload) > wire.MaxPayload {
		p.t.Fatal("a payload of", len(payload))
	}
	if !lost {
		p.receiver.Receive(p.now, payload)
	}
	p.sender.Outlet().Release()
	p.check(p.sender.Feed(p.now))
	return true
}

func (p *pipe) drain() (cells int) {
	for p.epoch(false) {
		cells++
	}
	return cells
}

func TestACellTakesAsManyMessagesAsFit(t *testing.T) {
	for _, c := range []struct{ size, messages, cells int }{
		{182, 6, 1}, {182, 7, 2}, {182, 60, 10}, {514, 10, 5}, {1200, 3, 3}, {1300, 3, 3}, {1301, 1, 2}, {1448, 8, 9}, {0, 163, 1}, {workload.MaxBytes, 1, 51},
	} {
		for _, kind := range []stream.Kind{stream.Request, stream.Scripted} {
			p := newPipe(t, nil, time.Minute)
			for range c.messages {
				if kind == stream.Request {
					p.offer(stream.Message{Kind: kind, Data: make([]byte, c.size)})
				} else {
					p.offer(stream.Message{Kind: kind, Size: c.size})
				}
			}
			if cells := p.drain(); cells != c.cells || len(p.got) != c.messages || p.receiver.Bytes != uint64(c.size*c.messages) {
				t.Errorf("%+v, kind %d: %d cells brought %d messages and %d bytes", c, kind, cells, len(p.got), p.receiver.Bytes)
			}
		}
	}
}

func TestTheDelayCountsFromTheHandOver(t *testing.T) {
	p := newPipe(t, nil, time.Minute)
	for range 3 {
		p.offer(stream.Message{Kind: stream.Scripted, Size: 1000})
	}
	p.drain()
	if m := p.counts.Snapshot(); m.Entered != 3 || m.Passed != 3 || m.InTime != 1 || m.Longest() != 30*time.Millisecond {
		t.Errorf("got %+v", m)
	}
}

func TestWhatTheLaneCannotTakeIsCountedAsLost(t *testing.T) {
	p := newPipe(t, nil, 45*time.Millisecond)
	for range 100 {
		p.offer(stream.Message{Kind: stream.Request, Data: make([]byte, 1000)})
	}
	p.offer(stream.Message{Kind: stream.Request, Data: make([]byte, workload.MaxBytes+1)})
	p.drain()
	const ready, inTime = 3, 4
	if m := p.counts.Snapshot(); m.Entered != 101 || m.Passed != ready+inTime || p.sender.Overrun != 100-m.Passed || p.sender.Oversized != 1 {
		t.Errorf("got %+v, with %d overrun", m, p.sender.Overrun)
	}
}

func TestParityRepairsACellThatLeftAsADraft(t *testing.T) {
	p := newPipe(t, []int{1, 1}, time.Minute)
	for i := range 2 {
		p.offer(stream.Message{Kind: stream.Reply, Client: 7, Data: []byte{byte(i)}})
		p.epoch(i == 0)
	}
	if p.drain() != 1 || len(p.got) != 2 || p.got[0].Data[0] != 0 || p.got[0].Client != 7 || p.got[0].Handed != start {
		t.Errorf("got %+v", p.got)
	}
}

// Whatever is lost, and wherever the session ends, a message arrives whole, in order and at most once, or is left over.
func TestMessagesArriveWholeAndInOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p := newPipe(t, rapid.SampledFrom([][]int{nil, {1}, {1, 2, 2}}).Draw(t, "parity"), time.Minute)
		lossy := rapid.Bool().Draw(t, "lossy")
		var sent [][]byte
		for _, step := range rapid.SliceOfN(rapid.IntRange(-3000, 3000), 1, 60).Draw(t, "steps") {
			if step < 0 {
				p.epoch(lossy && step%3 == 0)
				continue
			}
			sent = append(sent, bytes.Repeat([]byte{byte(len(sent))}, step))
			p.offer(stream.Message{Kind: stream.Request, Client: uint16(len(sent) - 1), Data: sent[len(sent)-1]})
		}
		p.receiver.Flush(p.now)
		p.sender.Leftovers(p.now, p.keep)
		for i, m := range p.got {
			if !bytes.Equal(m.Data, sent[m.Client]) || i > 0 && m.Client <= p.got[i-1].Client {
				t.Fatalf("message %d is number %d, with %d bytes", i, m.Client, len(m.Data))
			}
		}
		if !lossy && len(p.got) < len(sent)-1 { // the end can cut one in two
			t.Fatalf("%d of %d are left", len(p.got), len(sent))
		}
	})
}

func TestALaneOnAnotherThreadGetsEveryMessageInOrder(t *testing.T) {
	const messages = 50_000
	p := newPipe(t, nil, time.Hour)
	var got atomic.Int64
	receiver, err := stream.NewReceiver(&p.sender.Code, tally.NewMessages(tally.Counting{}, 0, nil), func(m stream.Message, _ time.Duration) {
		if m.Client != uint16(got.Add(1)) {
			t.Errorf("message %d came as number %d", m.Client, got.Swap(messages))
		}
	})
	p.check(err)
	go func() {
		for outlet := p.sender.Outlet(); got.Load() < messages; runtime.Gosched() {
			if payload := outlet.Claim(); payload != nil {
				receiver.Receive(start, payload)
				outlet.Release()
			}
		}
	}()
	rng, data := rand.New(rand.NewPCG(1, 1)), make([]byte, 2000)
	for sent := 0; got.Load() < messages; runtime.Gosched() {
		for ; sent < messages && p.sender.Hungry() && rng.IntN(4) > 0; sent++ {
			p.sender.Offer(stream.Message{Kind: stream.Request, Client: uint16(sent + 1), Handed: start, Data: data[:rng.IntN(len(data))]})
		}
		p.check(p.sender.Feed(start))
	}
}

func TestAMessageAllocatesNothing(t *testing.T) {
	p := newPipe(t, nil, time.Minute)
	p.receiver, _ = stream.NewReceiver(&p.sender.Code, p.counts, func(stream.Message, time.Duration) {})
	data := make([]byte, 1500)
	carry := func() {
		p.offer(stream.Message{Kind: stream.Request, Data: data})
		p.drain()
	}
	p.receiver.Reserve()
	if allocations := testing.AllocsPerRun(1000, carry); allocations > 0 {
		t.Error(allocations)
	}
}
