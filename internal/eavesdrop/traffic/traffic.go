// Package traffic turns the packets of a capture into each channel's epochs, and says which
// channels were timed by the same clock.
package traffic

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/model/parallel"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/pkg/wire"
)

const (
	// MaxPackets bounds the packets kept for one analysis, at about 2 GB.
	MaxPackets = 200_000_000
	// maxStreams bounds the recipients and interfaces kept for one channel, and maxSizes its sizes.
	maxStreams = 4096
	maxSizes   = 64
	// MaxOffset is how far a channel's clock may be from the controller's.
	MaxOffset = 250 * time.Millisecond
	// margin is how long before and after the run packets are kept: twice what two clocks can differ by.
	margin = 4 * MaxOffset
	// marginDrift adds to that after the run: two clocks that are off by 100 ppm in opposite ways.
	marginDrift = 200e-6
	// coarsestResolution is the most to which a capture rounds. A larger step means that there
	// were too few packets to tell.
	coarsestResolution = 10 * time.Millisecond
)

// A Sighting is one packet, as far as the eavesdropper uses it.
type Sighting struct {
	UnixNano int64
	// From is the channel. Its port may be zero. If it is not valid, Name is the node's name.
	From netip.AddrPort
	Name string
	// Copy tells apart the copies of one cell.
	Copy Copy
	// Bytes is zero if it is not known.
	Bytes int
}

// A Copy is a recipient, and the interface and the file in which its packets were seen.
type Copy struct {
	To   netip.AddrPort
	Link uint64
	File int
}

// Traffic sorts sightings by channel. They may come in any order.
type Traffic struct {
	// Own is for the caller to set before Take, if the sightings are of the run's own capture
	// and not of one that the user brought.
	Own      bool
	Sessions []Span
	// Sizes holds, by node, the lengths of payload that were seen.
	Sizes [][]int
	// Resolution is the step to which the capture has rounded its times.
	Resolution time.Duration

	network  *spec.Network
	facts    *public.Facts
	channels map[netip.AddrPort]topology.ID
	// hosts holds the nodes at each address, for sightings without a port.
	hosts map[netip.Addr][]topology.ID
	// origin is the start of the first session, and first the time of the first packet kept.
	origin, first int64
	streams       [][]stream // by node
	// clocks holds, by node, a number that those who share a clock have in common. Take sets it.
	clocks []int

	// kept counts cells. Unrelated counts the packets of no channel, and outside the channels'
	// packets that are far from every session.
	kept, unrelated, outside int
	// ambiguous is an address of several nodes that was seen without a port.
	ambiguous netip.Addr
	// unheard is set if the capture has a channel that the eavesdropper is not to hear.
	unheard bool
}

// New returns a Traffic without sightings.
func New(network *spec.Network, facts *public.Facts) *Traffic {
	t := &Traffic{
		Sizes:    make([][]int, len(network.Nodes)),
		network:  network,
		facts:    facts,
		channels: map[netip.AddrPort]topology.ID{},
		hosts:    map[netip.Addr][]topology.ID{},
		streams:  make([][]stream, len(network.Nodes)),
	}
	for id, node := range network.Nodes {
		channel := facts.Channels[node.Name]
		t.channels[channel] = topology.ID(id)
		t.hosts[channel.Addr()] = append(t.hosts[channel.Addr()], topology.ID(id))
	}
	if len(facts.Windows) > 0 {
		t.origin = facts.Windows[0].Start.UnixNano()
	}
	for _, w := range facts.Windows {
		t.Sessions = append(t.Sessions, Span{t.since(w.Start.UnixNano()), t.since(w.End.UnixNano())})
	}
	return t
}

func (t *Traffic) since(unixNano int64) time.Duration { return time.Duration(unixNano - t.origin) }

// End returns the end of the last session.
func (t *Traffic) End() time.Duration { return t.Sessions[len(t.Sessions)-1].End }

// Add notes a packet, and returns its channel, or else its sender as given.
func (t *Traffic) Add(s Sighting) netip.AddrPort {
	id, exact := t.channels[s.From]
	if exact {
		t.add(id, s)
		return s.From
	}
	id, known := t.identify(s)
	if !known {
		t.unrelated++
		return s.From
	}
	t.add(id, s)
	return t.channel(id)
}

func (t *Traffic) channel(id topology.ID) netip.AddrPort {
	return t.facts.Channels[t.network.Nodes[id].Name]
}

// identify finds the sender of a packet that is given by a name, or by an address without a port.
func (t *Traffic) identify(s Sighting) (id topology.ID, known bool) {
	if !s.From.IsValid() {
		return t.network.Lookup(s.Name)
	}
	nodes := t.hosts[s.From.Addr()]
	if s.From.Port() != 0 || len(nodes) == 0 {
		return 0, false
	}
	if len(nodes) > 1 {
		t.ambiguous = s.From.Addr()
		return 0, false
	}
	holdsCells := s.Bytes%wire.CellSize == 0 // link and control packets are shorter
	return nodes[0], holdsCells
}

func (t *Traffic) add(id topology.ID, s Sighting) {
	if !t.network.Adversary.Hears(id) {
		t.unheard = true
		return
	}
	at := t.since(s.UnixNano)
	if !t.nearRun(at) {
		t.outside++
		return
	}
	if t.kept == 0 {
		t.first = s.UnixNano
	}
	if t.Resolution != time.Nanosecond {
		t.Resolution = gcd(t.Resolution, time.Duration(s.UnixNano-t.first).Abs())
	}
	cells, size := cellsIn(s.Bytes)
	t.kept += cells
	if t.kept > MaxPackets {
		return
	}
	if size > 0 && len(t.Sizes[id]) < maxSizes && !slices.Contains(t.Sizes[id], size) {
		t.Sizes[id] = append(t.Sizes[id], size)
	}
	copies := t.streamOf(id, s.Copy)
	if copies == nil {
		return
	}
	for range cells {
		copies.times = append(copies.times, at)
	}
}

func (t *Traffic) nearRun(at time.Duration) bool {
	if len(t.Sessions) == 0 {
		return false
	}
	drifted := time.Duration(marginDrift * float64(t.End()))
	return at >= -margin && at <= t.End()+margin+drifted
}

// cellsIn counts a packet that the kernel has coalesced as all its cells.
func cellsIn(bytes int) (cells, size int) {
	if bytes > wire.CellSize && bytes%wire.CellSize == 0 {
		return bytes / wire.CellSize, wire.CellSize
	}
	return 1, bytes
}

func gcd(a, b time.Duration) time.Duration {
	for b != 0 {
		a, b = b, a%b
	}
	return a
}

// streamOf returns nil if the copy is new and the channel has too many.
func (t *Traffic) streamOf(id topology.ID, c Copy) *stream {
	streams := t.streams[id]
	for i := len(streams) - 1; i >= 0; i-- { // the file that is being read has the last ones
		if streams[i].Copy == c {
			return &streams[i]
		}
	}
	if len(streams) == maxStreams {
		return nil
	}
	t.streams[id] = append(streams, stream{Copy: c, files: []int{c.File}})
	return &t.streams[id][len(streams)]
}

const exportAdvice = "give the pcap itself, or export it with: tshark -r FILE -Y udp -T fields -E header=y -e frame.time_epoch -e ip.src -e ipv6.src -e udp.srcport -e ip.dst -e ipv6.dst -e udp.dstport -e udp.length"

// Check explains a capture that cannot be analyzed.
func (t *Traffic) Check() error {
	switch {
	case len(t.Sessions) == 0:
		return errors.New("public.json lists no session: the run was killed before its first one ended")
	case t.kept > MaxPackets:
		return fmt.Errorf("the capture has %d packets, and the limit is %d; analyze fewer files at a time", t.kept, MaxPackets)
	case t.ambiguous.IsValid():
		return fmt.Errorf("the capture has no ports, and %d nodes send from %s; %s", len(t.hosts[t.ambiguous]), t.ambiguous, exportAdvice)
	case t.kept == 0 && t.outside > 0 && !t.unheard:
		return fmt.Errorf("none of the channels' %d packets falls into a session of this run; the capture is of another run, or its times are relative and not Unix seconds; %s", t.outside, exportAdvice)
	case t.kept == 0 && t.unrelated > 0 && !t.unheard:
		return fmt.Errorf("none of the capture's %d UDP packets comes from a channel of this run; public.json lists the channels", t.unrelated)
	}
	return nil
}

// Take returns each channel's epochs over the whole run, and frees the other copies.
func (t *Traffic) Take() [][]time.Duration {
	if t.Resolution > coarsestResolution {
		t.Resolution = time.Nanosecond
	}
	epochs := make([][]time.Duration, len(t.streams))
	files := make([][]int, len(t.streams))
	parallel.For(len(epochs), func(id int) {
		chosen := leading(joinRotated(t.streams[id]))
		epochs[id] = chosen.times
		files[id] = chosen.files
		t.streams[id] = nil
	})
	t.clocks = t.groupByClock(files)
	return epochs
}
