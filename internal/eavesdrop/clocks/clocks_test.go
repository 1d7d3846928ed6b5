package clocks

import (
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/pairs"
	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/test/networks"
)

const (
	us = time.Microsecond
	ms = time.Millisecond
)

// poisson returns a schedule. With a tick, each epoch leaves at the end of the one that it falls into.
func poisson(seed uint64, rate float64, length, tick time.Duration) (epochs []time.Duration) {
	rng := rand.New(rand.NewPCG(seed, 1))
	for due := time.Duration(0); ; {
		due += time.Duration(rng.ExpFloat64() / rate * float64(time.Second))
		if due >= length {
			return epochs
		}
		epochs = append(epochs, due.Truncate(tick)+tick)
	}
}

func later(epochs []time.Duration, by line) []time.Duration {
	moved := make([]time.Duration, len(epochs))
	for i, at := range epochs {
		moved[i] = at + by.at(at)
	}
	return moved
}

// Where the two nodes of a hop ran.
type place int

const (
	loopback place = iota
	namespaces
	twoHosts
)

// A hop is one live session from S to the relay B, over a link that the network file says is ideal.
type hop struct {
	place
	length, tick time.Duration
	covert       bool
	s, b         []time.Duration
}

type outcome struct {
	s, b   Clock
	links  []Link
	origin time.Duration
	// corrected holds B's epochs.
	corrected []time.Duration
}

func (h hop) align(t *testing.T) outcome {
	network := networks.Parse(t, networks.Single(1000, "deadline: 4ms")).Network
	s, _ := network.Lookup("S")
	b, _ := network.Lookup("B")
	start := time.Date(2025, 1, 1, 0, 0, 0, 0, time.UTC)
	facts := &public.Facts{
		Channels: map[string]netip.AddrPort{},
		Windows:  []public.Window{{Start: start, End: start.Add(h.length)}},
	}
	host := "10.0.0"
	switch h.place {
	case loopback:
		host = "127.0.0"
	case twoHosts:
		facts.Seats = map[string]public.Seat{"S": {Machine: 1}, "B": {Machine: 2}}
	}
	for id, node := range network.Nodes {
		facts.Channels[node.Name] = netip.MustParseAddrPort(fmt.Sprintf("%s.%d:7000", host, id+1))
	}
	fragments := []topology.Path{{s, b}}
	if h.covert {
		fragments = []topology.Path{{s}, {b}}
	}
	heard := traffic.New(network, facts)
	heard.Own = true
	for name, times := range map[string][]time.Duration{"S": h.s, "B": h.b} {
		for _, at := range times {
			heard.Add(traffic.Sighting{UnixNano: start.Add(at).UnixNano(), From: facts.Channels[name]})
		}
	}
	epochs := heard.Take()

	set := pairs.New(network, fragments, facts, time.Nanosecond)
	for id := range set.Channels {
		set.Channels[id].Tick = h.tick
	}
	set.All[0].Origin, set.All[0].Spread = -h.tick, 2*h.tick
	clocks, links := Align(set, epochs, heard)
	return outcome{clocks[s], clocks[b], links, set.All[0].Origin, epochs[b]}
}

func (o outcome) expectOffset(t *testing.T, want, within time.Duration) {
	t.Helper()
	if got := o.b.Offset - o.s.Offset; math.Abs(got-want.Seconds()) > within.Seconds() {
		t.Errorf("B is %.6f s ahead of S, want %v within %v", got, want, within)
	}
}

func (o outcome) expectNoOffset(t *testing.T) {
	t.Helper()
	if o.s.Offset != 0 || o.s.Drift != 0 || o.b.Offset != 0 || o.b.Drift != 0 {
		t.Errorf("got the clocks %+v and %+v", o.s, o.b)
	}
}

func (o outcome) expectLink(t *testing.T, delay time.Duration) {
	t.Helper()
	if len(o.links) != 1 || o.links[0].From != "S" || math.Abs(o.links[0].Delay-delay.Seconds()) > 5e-6 {
		t.Errorf("got the links %+v, want one from S of %v", o.links, delay)
	}
}

func TestAVisibleRelayGivesItsOffsetAndDrift(t *testing.T) {
	s := poisson(1, 1000, 10*time.Second, 0)
	forwarded := later(s, constant(pairs.Forwarding))
	o := hop{place: twoHosts, length: 10 * time.Second, s: s, b: later(forwarded, line{float64(80 * ms), 50e-6})}.align(t)
	o.expectOffset(t, 80*ms+250*us, 5*us) // 50 ppm of 5 s
	o.expectLink(t, pairs.Forwarding)
	if drift := o.b.Drift - o.s.Drift; math.Abs(drift-50) > 0.5 {
		t.Errorf("B runs %g ppm faster than S, want 50", drift)
	}
}

func TestOnLoopbackALinkIsOnlyMeasured(t *testing.T) {
	s := poisson(1, 1000, 2*time.Second, 0)
	o := hop{place: loopback, length: 2 * time.Second, s: s, b: later(s, constant(300*us))}.align(t)
	o.expectNoOffset(t)
	o.expectLink(t, 300*us)

	b := later(s, constant(80*ms))
	o = hop{place: loopback, length: 2 * time.Second, s: s, b: b}.align(t)
	o.expectNoOffset(t)
	if o.origin != 0 || len(o.links) > 0 || !slices.Equal(o.corrected, b) {
		t.Errorf("a lag that no link has gave the origin %v and the links %+v, or moved the epochs", o.origin, o.links)
	}
}

func TestARealDelayUnderOneKernelMovesTheOriginAndNoClock(t *testing.T) {
	s := poisson(1, 1000, 2*time.Second, 0)
	o := hop{place: namespaces, length: 2 * time.Second, s: s, b: later(s, constant(80*ms))}.align(t)
	o.expectNoOffset(t)
	o.expectLink(t, 80*ms)
	if o.origin >= 80*ms || o.origin < 80*ms-50*us {
		t.Errorf("the origin is %v, want it just before 80ms", o.origin)
	}
}

func TestACovertRelayThatRepeatsCellsIsAlignedButIsNoLink(t *testing.T) {
	s := poisson(1, 1000, 2*time.Second, 0)
	o := hop{place: twoHosts, length: 2 * time.Second, covert: true, s: s, b: later(s, constant(80*ms+pairs.Forwarding))}.align(t)
	o.expectOffset(t, 80*ms, 5*us)
	if len(o.links) > 0 {
		t.Errorf("got the links %+v", o.links)
	}
}

func TestAFaintLeakIsFollowedThroughItsDrift(t *testing.T) {
	const length = 60 * time.Second
	s, b := poisson(1, 1000, length, 0), poisson(2, 800, length, 0)
	rng := rand.New(rand.NewPCG(3, 1))
	for _, at := range s { // a fifth of the cells wait for up to 2 ms
		if rng.IntN(5) == 0 {
			b = append(b, at+time.Duration(rng.Int64N(int64(2*ms))))
		}
	}
	slices.Sort(b)
	o := hop{place: twoHosts, length: length, covert: true, s: s, b: later(b, line{float64(-80 * ms), 100e-6})}.align(t)
	o.expectOffset(t, -77*ms, 500*us)
	if drift := o.b.Drift - o.s.Drift; math.Abs(drift-100) > 15 {
		t.Errorf("B runs %g ppm faster than S, want 100", drift)
	}
}

// The relay is said to be visible here, so that only the evidence can keep it from the links.
func TestACombIsNotRepeatedCells(t *testing.T) {
	const length, tick = 2 * time.Second, 500 * us
	for _, rate := range []float64{500, 5000, 200_000} {
		s := poisson(1, rate, length, tick)
		independent := later(poisson(2, rate, length, tick), constant(pairs.Forwarding))
		for _, where := range []place{loopback, namespaces, twoHosts} {
			o := hop{place: where, length: length, tick: tick, s: s, b: independent}.align(t)
			o.expectNoOffset(t)
			if len(o.links) > 0 || o.origin != -tick {
				t.Errorf("%g cells/s: got the links %+v and the origin %v", rate, o.links, o.origin)
			}
		}
		repeated := later(s, constant(30*ms+120*us+pairs.Forwarding))
		o := hop{place: twoHosts, length: length, tick: tick, s: s, b: repeated}.align(t)
		o.expectOffset(t, 30*ms+120*us, 5*us)
		o.expectLink(t, pairs.Forwarding)
	}
}

func TestStallsAtDifferentTimesAreNoOffset(t *testing.T) {
	const length = 2 * time.Second
	stalled := func(epochs []time.Duration, start time.Duration) []time.Duration {
		return slices.DeleteFunc(epochs, func(at time.Duration) bool { return at > start && at < start+15*ms })
	}
	s, b := stalled(poisson(1, 30_000, length, 0), 500*ms), stalled(poisson(2, 30_000, length, 0), 900*ms)
	hop{place: twoHosts, length: length, covert: true, s: s, b: b}.align(t).expectNoOffset(t)
}

func TestSteadySpansLeaveOutASilenceAndWhatFollowsIt(t *testing.T) {
	var epochs []time.Duration
	for at := time.Duration(0); at <= 200*ms; at += ms {
		if at <= 100*ms || at >= 150*ms {
			epochs = append(epochs, at)
		}
	}
	onePerMillisecond := 1 / float64(ms)
	want := []steadySpan{
		{traffic.Span{Start: ms, End: 100 * ms}, onePerMillisecond},
		{traffic.Span{Start: 151 * ms, End: 200 * ms}, onePerMillisecond},
	}
	if got := steadySpans(epochs, 0); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestTwoDirectionsShareOneSlope(t *testing.T) {
	samples := []sample{{at: 3 * time.Second, lag: 70 * ms, width: narrowest}} // a stray
	for second := range time.Duration(20) {
		lag := 5 * ms
		if second%4 == 0 {
			lag = -5 * ms
		}
		samples = append(samples, sample{second * time.Second, lag + second*40*us, narrowest})
	}
	peaks := lineFit{lines: directions, drifts: true}.peaks(samples)
	if len(peaks) != 2 {
		t.Fatalf("got %+v", peaks)
	}
	for i, want := range []line{{float64(5 * ms), 40e-6}, {float64(-5 * ms), 40e-6}} {
		if off := peaks[i].middle.minus(want); off.at(0).Abs() > us || off.driftOver(time.Minute) > us {
			t.Errorf("got %+v, want %+v", peaks[i].middle, want)
		}
	}
}

func TestAForestAddsUpItsEdgesAndIgnoresACycle(t *testing.T) {
	f := newForest(4)
	f.join(edge{0, 1, constant(5)})
	f.join(edge{2, 3, constant(1)})
	f.join(edge{1, 3, constant(10)})
	f.join(edge{0, 2, constant(999)})
	if want := []line{{}, constant(5), constant(14), constant(15)}; !slices.Equal(f.ahead, want) {
		t.Errorf("got %v, want %v", f.ahead, want)
	}
}

func TestOverhang(t *testing.T) {
	for sent, want := range map[traffic.Span]time.Duration{
		{Start: 0, End: 1000 * ms}:         0,
		{Start: -100 * ms, End: 900 * ms}:  -100 * ms,
		{Start: 300 * ms, End: 1100 * ms}:  100 * ms,
		{Start: -100 * ms, End: 1100 * ms}: 0, // longer than the run
		{Start: 900 * ms, End: 1900 * ms}:  0, // beyond any offset
	} {
		if got := overhang(sent, time.Second); got != want {
			t.Errorf("%v: got %v, want %v", sent, got, want)
		}
	}
}
