//go:build linux

package core_test

import (
	"encoding/binary"
	"math"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/model/match"
	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/node/control"
	"github.com/veilhop/veilhop/internal/node/medium"
	"github.com/veilhop/veilhop/pkg/wire"
)

// moved returns the fraction of cells that leave at another time than in a
// world without arrivals. Epochs within a work slot of the one before are left
// out: there the thread is behind, with or without arrivals.
func moved(t *testing.T, readCost time.Duration, changes ...func(*control.Part)) float64 {
	quiet, busy := newWorld(t, control.Queue, changes...).run(3*time.Second), newWorld(t, control.Queue, changes...).feed(3000, 3*time.Second)
	busy.readCost = readCost
	busy.run(3 * time.Second)
	n, count := min(len(quiet.sent), len(busy.sent)), 0
	for i := 2; i < n; i += 2 {
		if quiet.sent[i].at-quiet.sent[i-2].at > 25*time.Microsecond && (quiet.sent[i].at-busy.sent[i].at).Abs() > tick {
			count++
		}
	}
	return float64(count) / float64(n/2)
}

func TestArrivalsMoveNoEpoch(t *testing.T) {
	if share := moved(t, 2*time.Microsecond); share > 0 {
		t.Errorf("%.2f %% of the epochs moved", 100*share)
	}
	if share := moved(t, 2*time.Microsecond, overLink(topology.Link{Delay: 7 * time.Millisecond, Jitter: time.Millisecond, Loss: 0.1})); share > 0 {
		t.Errorf("over a slow link, %.2f %% of the epochs moved", 100*share)
	}
	if share := moved(t, 50*time.Microsecond); share < 0.1 {
		t.Errorf("control: with reads far over their budget, only %.2f %% moved", 100*share)
	}
}

// At this rate the thread is often behind, and an epoch must wait for a read.
func TestArrivalsMoveNoEpochOfABusyThread(t *testing.T) {
	const rate = 30_000
	run := func(arriving float64, readCost time.Duration) []copyOfCell {
		w := newWorld(t, control.Queue, func(p *control.Part) { p.HeardRate, p.Lanes[0].Rate = rate, rate }).feed(arriving, time.Second)
		w.tick, w.readCost, w.sendCost = 20*time.Nanosecond, readCost, 3*time.Microsecond
		return w.run(time.Second).sent
	}
	quiet := run(1, 0)
	moved := func(busy []copyOfCell) (share float64) {
		n := min(len(quiet), len(busy))
		for i := range n {
			if (quiet[i].at - busy[i].at).Abs() > time.Microsecond {
				share += 1 / float64(n)
			}
		}
		return share
	}
	// The few that move lie within a reading of the clock from one of the pacer's limits.
	if share, control := moved(run(rate, 2*time.Microsecond)), moved(run(rate, 12*time.Microsecond)); share > 0.005 || control < 0.1 {
		t.Errorf("%.2f %% of the epochs moved, and %.2f %% with reads over their budget", 100*share, 100*control)
	}
}

func TestTheRoleMovesNoEpoch(t *testing.T) {
	times := func(role func(*control.Part)) (times []time.Duration) {
		w := newWorld(t, control.Queue, func(p *control.Part) { p.Streams = true }, role).feed(1000, 3*time.Second)
		w.sendCost = 3 * time.Microsecond
		for _, c := range w.run(3 * time.Second).sent {
			times = append(times, c.at)
		}
		return times
	}
	cover := func(p *control.Part) { p.Routes, p.Lanes[0].Policy = nil, match.Strict(match.NoDeadline) }
	relaying := times(func(*control.Part) {})
	for name, role := range map[string]func(*control.Part){
		"cover": cover,
		"destination": func(p *control.Part) {
			cover(p)
			p.Routes, p.Ends = []control.Route{{From: "S", Action: control.Deliver}}, []control.End{{Stream: &control.Stream{Peer: "S"}}}
		},
		"source": func(p *control.Part) {
			cover(p)
			p.Ends = []control.End{{Source: true, Next: control.Hop{To: "D"}}}
		},
	} {
		if !slices.Equal(times(role), relaying) {
			t.Errorf("a %s sends at other times than a relay", name)
		}
	}
	if slices.Equal(times(func(p *control.Part) { p.Deadline = time.Second }), relaying) {
		t.Error("control: another deadline moved no epoch")
	}
}

// On one host, the sender's copy to a socket takes longer if that was just read, which shows in the gap to its next copy.
func TestASilentNodeReadsAlikeInEveryRole(t *testing.T) {
	reads := func(streams bool, role func(*control.Part)) []time.Duration {
		w := newWorld(t, control.Deliver, func(p *control.Part) { p.Streams, p.Routes = streams, nil }, role).feed(1000, time.Second)
		w.readCost, w.tick = 0, 0
		return w.run(time.Second).reads
	}
	bystander := func(*control.Part) {}
	destination := reads(true, func(p *control.Part) {
		p.Routes, p.Ends = []control.Route{{From: "S", Action: control.Deliver}}, []control.End{{Stream: &control.Stream{Peer: "S"}}}
	})
	if other := reads(true, bystander); len(destination) < 900 || !slices.Equal(destination, other) {
		t.Errorf("a stream's destination reads %d times, and its neighbour %d times", len(destination), len(other))
	}
	if slices.Equal(destination, reads(false, bystander)) {
		t.Error("control: a node at which no stream ever ends reads as often")
	}
}

// delays opens what D would, and checks that E gets the same bytes and cannot.
func delays(t *testing.T, w *world) (data []time.Duration, dummies int) {
	next, other := wire.NewLinkOpener(nextKey), wire.NewLinkOpener(otherKey)
	spare := wire.NewLinkOpener(spareKey)
	for i := 0; i < len(w.sent); i += 2 {
		first, second := &w.sent[i], &w.sent[i+1]
		header, body, err := next.Open(first.cell[:])
		if err != nil {
			if header, body, err = spare.Open(first.cell[:]); !header.Dummy {
				t.Fatalf("cell %d is no dummy under the spare key: %v", i/2, err)
			}
		}
		if i > 0 && binary.BigEndian.Uint64(first.cell[:]) != binary.BigEndian.Uint64(w.sent[i-1].cell[:])+1 {
			t.Fatalf("the counter skips at cell %d", i/2)
		}
		if _, _, refusal := other.Open(second.cell[:]); err != nil || refusal == nil || first.cell != second.cell || !first.to.Addr().Less(second.to.Addr()) {
			t.Fatalf("cell %d: D says %v and E says %v", i/2, err, refusal)
		}
		if header.Dummy {
			dummies++
			continue
		}
		arrival, err := time.ParseDuration(strings.TrimRight(string(body[:]), "\x00"))
		if err != nil {
			t.Fatal(err)
		}
		data = append(data, first.at-arrival)
	}
	return data, dummies
}

func TestCovertRelayKeepsTheorem1AndItsBooks(t *testing.T) {
	w := newWorld(t, control.Queue).feed(1000, 30*time.Second).run(31 * time.Second)
	data, dummies := delays(t, w)
	status := w.Status()
	c := status.Tally.Counts
	if c[tally.DataIn] != c[tally.Relayed]+c[tally.DeadlineDrops] || c[tally.Relayed] != uint64(len(data)) || c[tally.Dummies] != uint64(dummies) {
		t.Errorf("counts %v, with %d data cells and %d dummies on the air", c, len(data), dummies)
	}
	if loss := float64(c[tally.DeadlineDrops]) / float64(c[tally.DataIn]); math.Abs(loss-0.2) > 0.01 {
		t.Errorf("loss %.4f, want 0.2", loss)
	}
	if mean := status.Tally.Delay.Mean(); (mean - deadline/2).Abs() > deadline/40 {
		t.Errorf("mean delay %v", mean)
	}
}

func TestAStallBringsNoBurstAndNoStaleData(t *testing.T) {
	for _, action := range []control.Action{control.Queue, control.Forward} {
		w := newWorld(t, action).feed(1000, 2*time.Second)
		w.stallAt, w.stall = time.Second, 500*time.Millisecond
		data, _ := delays(t, w.run(2*time.Second))
		for _, delay := range data {
			if delay > deadline || delay < 0 {
				t.Fatalf("%s: a cell waited %v", action, delay)
			}
		}
		burst := 0
		for _, c := range w.sent {
			if c.at > 1400*time.Millisecond && c.at < 1505*time.Millisecond {
				burst++
			}
		}
		c := w.Status().Tally.Counts
		if burst/2 > 20 || c[tally.DeadlineDrops] < 400 || action == control.Queue && c[tally.SkippedEpochs] < 400 {
			t.Errorf("%s: %d cells right after the stall; counts %v", action, burst/2, c)
		}
	}
}

func TestACellThatIsHeldUpAfterSealingLeavesAsADummy(t *testing.T) {
	for _, action := range []control.Action{control.Queue, control.Forward} {
		w := newWorld(t, action).feed(5000, time.Second) // so that every epoch has data
		w.stallAt, w.holdup = 500*time.Millisecond, 2*deadline
		data, dummies := delays(t, w.run(600*time.Millisecond))
		if longest := slices.Max(data); longest > deadline || dummies == 0 {
			t.Errorf("%s: a cell waited %v, and there were %d dummies", action, longest, dummies)
		}
	}
}

func overLink(link topology.Link) func(*control.Part) {
	return func(p *control.Part) { p.Routes[0].Link = link }
}

func TestDeadlinesCountFromTheDelayedArrival(t *testing.T) {
	const delay, jitter = 30 * time.Millisecond, time.Millisecond
	for action, longest := range map[control.Action]time.Duration{control.Queue: deadline, control.Forward: 50 * time.Microsecond} {
		w := newWorld(t, action, overLink(topology.Link{Delay: delay, Jitter: jitter, Loss: 0.1})).feed(1000, 10*time.Second).run(11 * time.Second)
		data, _ := delays(t, w)
		c := w.Status().Tally.Counts
		if slices.Min(data) < delay-jitter-100*time.Microsecond || slices.Max(data) > delay+jitter+longest || slices.Max(data) < delay+jitter/2 {
			t.Errorf("%s: delays from %v to %v", action, slices.Min(data), slices.Max(data))
		}
		if lost := float64(c[tally.LinkDrops]) / float64(c[tally.Received]); math.Abs(lost-0.1) > 0.01 || c[tally.DataIn] != c[tally.Relayed]+c[tally.DeadlineDrops] {
			t.Errorf("%s: counts %v", action, c)
		}
	}
}

func TestMixesHoldEveryCellAndLoseNone(t *testing.T) {
	for _, mix := range []match.Mix{{Exponential: 5 * time.Millisecond}, {Batch: 10 * time.Millisecond}} {
		w := newWorld(t, control.Forward, func(p *control.Part) { p.Mix = mix }).feed(1000, 10*time.Second).run(11 * time.Second)
		data, _ := delays(t, w)
		if counts := w.Status().Tally; uint64(len(data)) != counts.Counts[tally.DataIn] || (counts.Delay.Mean()-5*time.Millisecond).Abs() > 200*time.Microsecond {
			t.Errorf("%+v: %d of %d cells, after %v", mix, len(data), counts.Counts[tally.DataIn], counts.Delay.Mean())
		}
	}
}

func TestTicksLeaveOnTheirGridWhateverArrives(t *testing.T) {
	const grid, rate = 500 * time.Microsecond, 40_000
	ticked := func(p *control.Part) { p.Tick, p.Segmented, p.HeardRate, p.Lanes[0].Rate = grid, true, rate, rate }
	quiet, busy := newWorld(t, control.Queue, ticked).run(time.Second), newWorld(t, control.Queue, ticked).feed(rate, time.Second)
	busy.readCost = time.Microsecond
	data, _ := delays(t, busy.run(time.Second))
	for i := 200; i < min(len(quiet.sent), len(busy.sent)); i++ {
		if at := busy.sent[i].at; (at-quiet.sent[i].at).Abs() > tick || (at-busy.sent[200].at+tick)%grid > 2*tick {
			t.Fatalf("cell %d left at %v, and without arrivals at %v", i/2, at, quiet.sent[i].at)
		}
	}
	if len(data) < 0.97*rate || slices.Max(data) > deadline || busy.sends > 2*2001 {
		t.Errorf("%d cells in %d sends, the latest after %v", len(data), busy.sends, slices.Max(data))
	}
}

func TestOnlyAVisibleRelayForwardsDummies(t *testing.T) {
	for action, want := range map[control.Action]int{control.Forward: 1, control.Queue: 0} {
		w := newWorld(t, action)
		w.arrivals = append(w.arrivals, w.seal(time.Millisecond, wire.Header{Dummy: true, Session: session}))
		data, dummies := delays(t, w.run(20*time.Millisecond))
		if epochs := w.Status().Tally.Lateness.Count(); len(data) != 0 || dummies-int(epochs) != want {
			t.Errorf("%s: %d data cells and %d dummies in %d epochs", action, len(data), dummies, epochs)
		}
	}
}

func TestJunkIsCountedAndIgnored(t *testing.T) {
	w := newWorld(t, control.Forward)
	good := w.seal(1, wire.Header{Session: session})
	stranger, short, forged := w.seal(2, wire.Header{Session: session}), good, w.seal(3, wire.Header{Session: session})
	stranger.From, short.Length = netip.MustParseAddrPort("10.0.0.1:7401"), 1399
	forged.Data[700] ^= 1
	w.arrivals = []medium.Datagram{good, good, stranger, short, forged, w.seal(4, wire.Header{Session: session - 1}), w.seal(5, wire.Header{Session: session, Label: 1})}
	c := w.run(time.Millisecond).Status().Tally.Counts
	for counter, want := range map[tally.Counter]uint64{tally.Relayed: 1, tally.Replayed: 1, tally.Stranger: 1, tally.BadSize: 1, tally.Unopened: 1, tally.SessionDrops: 2, tally.Received: 7} {
		if c[counter] != want {
			t.Errorf("counter %d is %d, want %d", counter, c[counter], want)
		}
	}
	// The stranger's cell was genuine. Had it been opened, this would be a replay.
	stranger.From, stranger.Stamp = source, int64(w.now)
	if w.arrivals = append(w.arrivals, stranger); w.run(30 * time.Millisecond).Status().Tally.Counts[tally.Relayed] != 2 {
		t.Error("a stranger's datagram was decrypted")
	}
}

func TestNoAllocationForACell(t *testing.T) {
	for _, action := range []control.Action{control.Queue, control.Forward} {
		w := newWorld(t, action).feed(1000, 9*time.Second).run(3 * time.Second)
		allocations := testing.AllocsPerRun(5, func() {
			w.sent = w.sent[:0]
			w.run(w.now + time.Second)
		})
		if allocations > 0 || len(w.sent) < 1000 {
			t.Errorf("%s: %v allocations for %d cells", action, allocations, len(w.sent)/2)
		}
	}
}

func TestBadPartsAreRefused(t *testing.T) {
	for want, spoil := range map[string]func(*control.Part){
		"not among this node's neighbours": func(p *control.Part) { p.Routes[0].Next.To = "X" },
		"does not hear":                    func(p *control.Part) { p.Routes[0].From = "X" },
		"a route is malformed":             func(p *control.Part) { p.Routes[0].Class = 3 },
		"a lane is malformed":              func(p *control.Part) { p.Lanes[0].Policy = nil },
	} {
		part := partOf(control.Queue)
		part.Session++
		spoil(part)
		if err := newWorld(t, control.Queue).Install(part); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
