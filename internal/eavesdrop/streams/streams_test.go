package streams

import (
	"encoding/binary"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/pkg/wire"
	"github.com/veilhop/veilhop/test/networks"
)

const ms = time.Millisecond

// The normal scores of three values, and that of a tie between the lower two.
const low, middle, high, lowTie = -0.967, 0, 0.967, -0.431

var sessions = []int{0, 1, 2}

// newEar listens to three sessions of a second, from S through B to D.
func newEar(t *testing.T, lines ...string) *Ear {
	network := networks.Parse(t, networks.Single(1000, "deadline: 4ms", lines...)).Network
	facts := &public.Facts{Channels: map[string]netip.AddrPort{}}
	for id, node := range network.Nodes {
		facts.Channels[node.Name] = netip.MustParseAddrPort(fmt.Sprint("127.0.0.1:", 7000+10*id))
	}
	for session := range sessions {
		start := public.SimulationStart.Add(time.Duration(session) * time.Second)
		facts.Windows = append(facts.Windows, public.Window{Start: start, End: start.Add(time.Second)})
	}
	return NewEar(network, facts)
}

func (e *Ear) address(name string, offset uint16) netip.AddrPort {
	channel := e.facts.Channels[name]
	return netip.AddrPortFrom(channel.Addr(), channel.Port()+offset)
}

func (e *Ear) at(session int, since time.Duration) int64 {
	return e.facts.Windows[session].Start.Add(since).UnixNano()
}

func (e *Ear) id(name string) topology.ID {
	id, _ := e.network.Lookup(name)
	return id
}

func near(a, b float32) bool { return math.Abs(float64(a-b)) < 1e-3 }

func expectCue(t *testing.T, table Table, of subject, cue string, want ...float32) {
	t.Helper()
	s, c := slices.Index(table.Subjects, of), slices.Index(table.Cues, cue)
	if s < 0 || c < 0 {
		t.Fatalf("%q of %v is not among %q of %v", cue, of, table.Cues, table.Subjects)
	}
	var got []float32
	for _, row := range table.Rows {
		got = append(got, row[s*len(table.Cues)+c])
	}
	if !slices.EqualFunc(got, want, near) {
		t.Errorf("%q: got %v, want %v", cue, got, want)
	}
}

func TestNormalScores(t *testing.T) {
	nan := float32(math.NaN())
	for _, c := range []struct{ values, want []float32 }{
		{[]float32{5, 1000, 4}, []float32{middle, high, low}},
		{[]float32{1, 2, 1}, []float32{lowTie, high, lowTie}},
		{[]float32{-3, nan, 0}, []float32{middle, low, high}},
		{[]float32{7, 7, 7}, nil},
	} {
		if got := newNormalScores(3).of(c.values); !slices.EqualFunc(got, c.want, near) {
			t.Errorf("%v: got %v, want %v", c.values, got, c.want)
		}
	}
}

func TestCellsAreCountedAndTheirCounterIsRead(t *testing.T) {
	e := newEar(t)
	for session, counters := range [][]uint64{{1, 2, 3}, {5}, {6, 7}} { // 4 is skipped
		for i, counter := range counters {
			at := e.at(session, time.Duration(i+1)*ms)
			e.Add(&Packet{at, e.address("S", 0), e.address("B", 0), wire.CellSize, binary.BigEndian.AppendUint64(nil, counter)})
		}
	}
	s, b := e.id("S"), e.id("B")
	expectCue(t, e.Nodes(sessions), subject{s, s}, "the number of packets in the cells of %s, early in a session", high, low, middle)
	expectCue(t, e.Nodes(sessions), subject{s, s}, "the number of packets in the cells of %s, just after a session", middle, high, low)
	expectCue(t, e.Links(sessions), subject{s, b}, "the skips of the clear counter in the copies of cells on %s, early in a session", lowTie, high, lowTie)
	if e.Side != 0 {
		t.Errorf("%d cells count as side packets", e.Side)
	}
}

func TestTheTimeToAnswerTheController(t *testing.T) {
	e := newEar(t)
	controller, node := netip.MustParseAddrPort("127.0.0.1:9000"), e.address("B", controlPortOffset)
	for session, wait := range []time.Duration{2 * ms, 3 * ms, ms} {
		e.Add(&Packet{UnixNano: e.at(session, 600*ms), From: controller, To: node, Bytes: 1200})
		e.Add(&Packet{UnixNano: e.at(session, 600*ms+wait), From: node, To: controller, Bytes: 40})
	}
	b := e.id("B")
	expectCue(t, e.Nodes(sessions), subject{b, b}, "the time to answer from the control port of %s, late in a session", middle, high, low)
	if e.Side != 6 {
		t.Errorf("got %d side packets, want 6", e.Side)
	}
}

func TestPacketsOfStreamsBeyondTheLimitAreCounted(t *testing.T) {
	e := newEar(t)
	stranger := func(port int) netip.AddrPort { return netip.MustParseAddrPort(fmt.Sprint("127.0.0.2:", 1+port)) }
	for port := range maxStreams + 3 {
		e.Add(&Packet{UnixNano: e.at(0, ms), From: stranger(port), To: e.address("B", linkPortOffset)})
	}
	e.Add(&Packet{UnixNano: e.at(0, ms), From: stranger(0), To: e.address("B", linkPortOffset)}) // a known stream
	e.Add(&Packet{UnixNano: e.at(0, ms), From: stranger(0), To: stranger(1)})                    // not of the run
	if e.Dropped != 3 {
		t.Errorf("dropped %d packets, want 3", e.Dropped)
	}
}

func TestTheDataThatACorruptNodeSees(t *testing.T) {
	if table := newEar(t).Data(sessions); len(table.Subjects)+len(table.Cues) > 0 {
		t.Errorf("got %+v without corrupt nodes", table)
	}
	e := newEar(t, "eavesdropper: {corrupt: [B]}")
	flow := func(times ...time.Duration) public.Sight {
		return public.Sight{Place: public.Place{Node: "B"}, Data: times}
	}
	e.facts.Inside = []public.Inside{
		{Sights: []public.Sight{flow(10*ms, 20*ms, 30*ms, 600*ms)}},
		{Sights: []public.Sight{flow(5*ms, 400*ms), flow(5*ms+1, 6*ms, 7*ms)}},
		{Sights: []public.Sight{flow(100*ms, 110*ms, 130*ms, 140*ms, 700*ms, 800*ms)}},
	}
	table, b := e.Data(sessions), subject{e.id("B"), e.id("B")}
	expectCue(t, table, b, "the number of data cells that reach %s, early in a session", low, high, middle)
	expectCue(t, table, b, "the number of data cells that reach %s, late in a session", middle, low, high)
	expectCue(t, table, b, "the time of the first data cell that reaches %s, early in a session", middle, low, high)
	expectCue(t, table, b, "the share of short gaps in the data that reaches %s, early in a session", lowTie, high, lowTie)
	expectCue(t, table, b, "the unevenness of the gaps in the data that reaches %s, early in a session", low, high, middle)
	if e.Side != 0 {
		t.Errorf("%d data cells count as side packets", e.Side)
	}
}
