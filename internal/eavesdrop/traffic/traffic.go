// Package traffic turns the packets of a capture into each channel's epochs.
package traffic

import (
	"cmp"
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
	// maxStreams bounds the recipients and interfaces kept for one channel.
	maxStreams = 4096
	maxSizes   = 64
	// MaxOffset is how far a channel's clock may be from the controller's.
	MaxOffset = 250 * time.Millisecond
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

// A stream's times count from the start of the first session.
type stream struct {
	Copy
	times []time.Duration
}

// A Span is a stretch of time, counted from the start of the first session.
type Span struct{ Start, End time.Duration }

// Traffic sorts sightings by channel. They may come in any order.
type Traffic struct {
	Sessions []Span
	// Sizes holds, by node, the lengths of payload that were seen.
	Sizes [][]int
	// Resolution is the step to which the capture has rounded its times.
	Resolution time.Duration

	first     int64 // the time of the first packet
	network   *spec.Network
	facts     *public.Facts
	channels  map[netip.AddrPort]topology.ID
	origin    int64
	streams   [][]stream // by node
	kept      int
	unrelated int
	// hosts holds the nodes at each address, for sightings without a port. Ambiguous is one
	// with several that was seen so.
	hosts     map[netip.Addr][]topology.ID
	ambiguous netip.Addr
	// outside counts the channels' packets that are far from every session.
	outside int
	// unheard is set if the capture has a channel that the eavesdropper is not to hear.
	unheard bool
}

// New returns a Traffic without sightings.
func New(network *spec.Network, facts *public.Facts) *Traffic {
	n := len(network.Nodes)
	t := &Traffic{network: network, facts: facts, channels: map[netip.AddrPort]topology.ID{}, hosts: map[netip.Addr][]topology.ID{}, streams: make([][]stream, n), Sizes: make([][]int, n)}
	for id, node := range network.Nodes {
		channel := facts.Channels[node.Name]
		t.channels[channel], t.hosts[channel.Addr()] = topology.ID(id), append(t.hosts[channel.Addr()], topology.ID(id))
	}
	for _, w := range facts.Windows {
		t.origin = facts.Windows[0].Start.UnixNano()
		t.Sessions = append(t.Sessions, Span{time.Duration(w.Start.UnixNano() - t.origin), time.Duration(w.End.UnixNano() - t.origin)})
	}
	return t
}

// End returns the end of the last session.
func (t *Traffic) End() time.Duration { return t.Sessions[len(t.Sessions)-1].End }

// Add notes a packet, and returns its channel, or else its sender as given.
func (t *Traffic) Add(s Sighting) netip.AddrPort {
	id, ok := t.channels[s.From]
	if ok {
		t.add(id, s)
		return s.From
	}
	if !s.From.IsValid() {
		id, ok = t.network.Lookup(s.Name)
	} else if nodes := t.hosts[s.From.Addr()]; s.From.Port() == 0 && len(nodes) > 1 {
		t.ambiguous = s.From.Addr()
	} else if s.From.Port() == 0 && len(nodes) == 1 && s.Bytes%wire.CellSize == 0 { // link and control packets are shorter
		id, ok = nodes[0], true
	}
	if !ok {
		t.unrelated++
		return s.From
	}
	t.add(id, s)
	return t.facts.Channels[t.network.Nodes[id].Name]
}

// add counts a packet that the kernel has coalesced as all its cells.
func (t *Traffic) add(id topology.ID, s Sighting) {
	at := time.Duration(s.UnixNano - t.origin)
	if !t.network.Adversary.Hears(id) {
		t.unheard = true
		return
	} else if len(t.Sessions) == 0 || at < -4*MaxOffset || at > t.End()+4*MaxOffset+t.End()/5000 {
		t.outside++
		return
	}
	if t.kept == 0 {
		t.first = s.UnixNano
	}
	for step := time.Duration(s.UnixNano - t.first).Abs(); step != 0 && t.Resolution != 1; { // Euclid's algorithm
		t.Resolution, step = step, t.Resolution%step
	}
	cells := 1
	if s.Bytes > wire.CellSize && s.Bytes%wire.CellSize == 0 {
		cells, s.Bytes = s.Bytes/wire.CellSize, wire.CellSize
	}
	if t.kept += cells; t.kept > MaxPackets {
		return
	}
	if s.Bytes > 0 && len(t.Sizes[id]) < maxSizes && !slices.Contains(t.Sizes[id], s.Bytes) {
		t.Sizes[id] = append(t.Sizes[id], s.Bytes)
	}
	streams := t.streams[id]
	i := len(streams) - 1
	for i >= 0 && streams[i].Copy != s.Copy {
		i--
	}
	if i < 0 && len(streams) < maxStreams {
		i, t.streams[id] = len(streams), append(streams, stream{Copy: s.Copy})
	}
	for ; i >= 0 && cells > 0; cells-- {
		t.streams[id][i].times = append(t.streams[id][i].times, at)
	}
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
	const coarsest = 10 * time.Millisecond // beyond which there were too few packets to tell
	if t.Resolution > coarsest {
		t.Resolution = 1
	}
	epochs := make([][]time.Duration, len(t.streams))
	parallel.For(len(epochs), func(id int) { epochs[id], t.streams[id] = leading(joinRotated(t.streams[id])), nil })
	return epochs
}

// joinRotated joins the streams of files that follow each other. Files that overlap
// in time are from different hosts, and have different clocks.
func joinRotated(streams []stream) (joined []stream) {
	for _, s := range streams {
		slices.Sort(s.times)
	}
	slices.SortStableFunc(streams, func(a, b stream) int { return cmp.Compare(a.times[0], b.times[0]) })
	for _, s := range streams {
		i := slices.IndexFunc(joined, func(known stream) bool {
			return known.To == s.To && known.Link == s.Link && known.times[len(known.times)-1] < s.times[0]+time.Millisecond
		})
		if i < 0 {
			joined = append(joined, s)
		} else {
			joined[i].times = append(joined[i].times, s.times...)
		}
	}
	for _, s := range joined {
		slices.Sort(s.times)
	}
	return joined
}

// leading returns the times of one copy of each cell: among the streams that are
// nearly complete, those of the one that is sent first.
func leading(streams []stream) (best []time.Duration) {
	most := 0
	for _, s := range streams {
		most = max(most, len(s.times))
	}
	for _, s := range streams {
		if len(s.times) >= most-most/100-1 && (best == nil || leads(s.times, best)) {
			best = s.times
		}
	}
	return best
}

// leads compares a packet in the middle of a with the nearest one in b.
func leads(a, b []time.Duration) bool {
	at := a[len(a)/2]
	i, _ := slices.BinarySearch(b, at)
	return i < len(b) && b[i] > at && (i == 0 || b[i]-at < at-b[i-1])
}

// Between returns the sorted times from start up to end.
func Between(times []time.Duration, start, end time.Duration) []time.Duration {
	first, _ := slices.BinarySearch(times, start)
	last, _ := slices.BinarySearch(times, end)
	return times[first:last:last]
}
