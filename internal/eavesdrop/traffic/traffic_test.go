package traffic

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/pkg/wire"
	"github.com/veilhop/veilhop/test/networks"
)

const ms = time.Millisecond

var liveStart = time.Date(2025, 1, 1, 0, 0, 0, 0, time.UTC)

// A run is one session of a second, from S through B to D.
type run struct {
	*Traffic
	s, b topology.ID
}

func single(t *testing.T, lines ...string) *spec.Network {
	return networks.Parse(t, networks.Single(1000, "deadline: 4ms", lines...)).Network
}

// newRun puts all nodes at one address.
func newRun(t *testing.T, start time.Time, host string) run {
	network := single(t)
	facts := &public.Facts{Channels: map[string]netip.AddrPort{}, Windows: []public.Window{{Start: start, End: start.Add(time.Second)}}}
	for id, node := range network.Nodes {
		facts.Channels[node.Name] = netip.MustParseAddrPort(fmt.Sprintf("%s:%d", host, 7000+10*id))
	}
	r := run{Traffic: New(network, facts)}
	r.s, _ = network.Lookup("S")
	r.b, _ = network.Lookup("B")
	return r
}

func (r run) send(id topology.ID, c Copy, times ...time.Duration) {
	for _, at := range times {
		r.Add(Sighting{UnixNano: r.origin + int64(at), From: r.channel(id), Copy: c, Bytes: wire.CellSize})
	}
}

func expectTimes(t *testing.T, got []time.Duration, want ...time.Duration) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestTheCopyThatIsSentFirstGivesTheEpochs(t *testing.T) {
	r := newRun(t, liveStart, "127.0.0.1")
	r.send(r.s, Copy{Link: 1}, 11*ms, 21*ms, 31*ms)
	r.send(r.s, Copy{Link: 2}, 30*ms, 10*ms, 20*ms)
	r.send(r.s, Copy{Link: 3}, 9*ms) // which is earlier still, but has lost most cells
	expectTimes(t, r.Take()[r.s], 10*ms, 20*ms, 30*ms)
	if r.Resolution != ms {
		t.Errorf("the resolution is %v, want 1ms", r.Resolution)
	}
}

func TestRotatedFilesAreJoined(t *testing.T) {
	r := newRun(t, liveStart, "127.0.0.1")
	r.send(r.s, Copy{File: 0}, 30*ms, 40*ms)
	r.send(r.s, Copy{File: 1}, 10*ms, 20*ms)
	expectTimes(t, r.Take()[r.s], 10*ms, 20*ms, 30*ms, 40*ms)
}

func TestACoalescedPacketCountsAsAllItsCells(t *testing.T) {
	r := newRun(t, liveStart, "127.0.0.1")
	r.Add(Sighting{UnixNano: r.origin + int64(ms), Name: "B", Bytes: 3 * wire.CellSize})
	expectTimes(t, r.Take()[r.b], ms, ms, ms)
	if !slices.Equal(r.Sizes[r.b], []int{wire.CellSize}) {
		t.Errorf("got the sizes %v", r.Sizes[r.b])
	}
}

func TestCheckExplainsAUselessCapture(t *testing.T) {
	for want, s := range map[string]Sighting{
		"3 nodes send from 127.0.0.1": {UnixNano: liveStart.UnixNano(), From: netip.MustParseAddrPort("127.0.0.1:0")},
		"its times are relative":      {UnixNano: 5, Name: "S"},
		"comes from a channel":        {UnixNano: liveStart.UnixNano(), From: netip.MustParseAddrPort("127.0.0.1:53")},
	} {
		r := newRun(t, liveStart, "127.0.0.1")
		r.Add(s)
		if err := r.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestWhichChannelsShareAClock(t *testing.T) {
	const loopback, bridge = "127.0.0.1", "10.0.0.1"
	for name, c := range map[string]struct {
		start           time.Time
		host            string
		own, twoKernels bool
		// S is in file 0, and B in these.
		files          []int
		shared, onPlan bool
	}{
		"a simulation":                 {start: public.SimulationStart, host: bridge, own: true, files: []int{0}, shared: true, onPlan: true},
		"a simulation's brought file":  {start: public.SimulationStart, host: loopback, files: []int{0}},
		"the run's own rotated pieces": {start: liveStart, host: loopback, own: true, files: []int{1}, shared: true, onPlan: true},
		"one brought file":             {start: liveStart, host: loopback, files: []int{0}, shared: true, onPlan: true},
		"brought rotated pieces":       {start: liveStart, host: loopback, files: []int{1, 0}, shared: true, onPlan: true},
		"two brought files":            {start: liveStart, host: loopback, files: []int{1}},
		"a real network":               {start: liveStart, host: bridge, own: true, files: []int{0}, shared: true},
		"two kernels":                  {start: liveStart, host: bridge, own: true, twoKernels: true, files: []int{0}},
	} {
		r := newRun(t, c.start, c.host)
		r.Own = c.own
		if c.twoKernels {
			r.facts.Seats = map[string]public.Seat{"S": {Machine: 1}, "B": {Machine: 2}}
		}
		r.send(r.s, Copy{}, 10*ms)
		for i, file := range c.files {
			r.send(r.b, Copy{File: file}, time.Duration(i+1)*10*ms)
		}
		r.Take()
		if r.ShareClock(r.s, r.b) != c.shared || r.LagAsPlanned(r.s, r.b) != c.onPlan {
			t.Errorf("%s: shared is %v and as planned %v", name, r.ShareClock(r.s, r.b), r.LagAsPlanned(r.s, r.b))
		}
	}
}

func TestMergeCopiesKeepsEachCellOnce(t *testing.T) {
	const cells = 2000
	for _, tick := range []time.Duration{0, 2 * ms} {
		for _, copies := range []int{1, 2, 5} {
			network := single(t)
			network.Nodes[0].Tick = tick
			rng := rand.New(rand.NewPCG(1, 1))
			var packets []time.Duration
			var due time.Duration
			for range cells {
				due += time.Duration(rng.ExpFloat64() * float64(ms))
				for i := range time.Duration(copies) {
					packets = append(packets, due.Truncate(tick)+i*5*time.Microsecond)
				}
			}
			slices.Sort(packets)
			if got := len(MergeCopies(packets, network, &network.Nodes[0])); got != cells {
				t.Errorf("%d copies with a tick of %v: got %d cells, want %d", copies, tick, got, cells)
			}
		}
	}
}

func TestBetweenIncludesOnlyItsStart(t *testing.T) {
	expectTimes(t, Between([]time.Duration{1, 2, 2, 3, 4}, 2, 4), 2, 2, 3)
}
