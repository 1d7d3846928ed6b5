package attacker

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"sort"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/model/topology"
)

const (
	// MaxPackets bounds the packets kept for one analysis, at about 2 GB.
	MaxPackets = 200_000_000
	// maxStreams bounds the recipients and interfaces kept for one channel in one session.
	maxStreams = 256
	maxSizes   = 64
)

// A Sighting is one packet, as far as the eavesdropper uses it.
type Sighting struct {
	UnixNano int64
	// From is the channel. If it is not valid, Name is the node's name.
	From netip.AddrPort
	Name string
	// Copy tells apart the copies of one cell.
	Copy Copy
	// Bytes is zero if it is not known.
	Bytes int
}

// A Copy is a recipient, and the interface on which its packets were seen.
type Copy struct {
	To   netip.AddrPort
	Link uint64
}

type stream struct {
	Copy
	times []int64
}

// Traffic sorts sightings by session and channel. They may come in any order.
type Traffic struct {
	network   *topology.Network
	channels  map[netip.AddrPort]topology.ID
	starts    []int64
	ends      []int64
	streams   [][][]stream // by session and node
	sizes     []map[int]int
	kept      int
	unrelated int
	// outside counts the channels' packets that fall into no session.
	outside int
}

// NewTraffic returns a Traffic without sightings.
func NewTraffic(network *topology.Network, public *public.Facts) *Traffic {
	t := &Traffic{network: network, channels: map[netip.AddrPort]topology.ID{}, streams: make([][][]stream, len(public.Windows))}
	for id, node := range network.Nodes {
		t.channels[public.Channels[node.Name]] = topology.ID(id)
		t.sizes = append(t.sizes, map[int]int{})
	}
	for _, w := range public.Windows {
		t.starts, t.ends = append(t.starts, w.Start.UnixNano()), append(t.ends, w.End.UnixNano())
	}
	return t
}

// Add notes a packet.
func (t *Traffic) Add(s Sighting) {
	id, ok := t.channels[s.From]
	if !s.From.IsValid() {
		id, ok = t.network.Lookup(s.Name)
	}
	if !ok {
		t.unrelated++
		return
	}
	session := sort.Search(len(t.ends), func(i int) bool { return t.ends[i] > s.UnixNano })
	if session == len(t.ends) || s.UnixNano < t.starts[session] {
		t.outside++
		return
	}
	if t.kept++; t.kept > MaxPackets {
		return
	}
	if sizes := t.sizes[id]; s.Bytes > 0 && (len(sizes) < maxSizes || sizes[s.Bytes] > 0) {
		sizes[s.Bytes]++
	}
	if t.streams[session] == nil {
		t.streams[session] = make([][]stream, len(t.sizes))
	}
	streams := &t.streams[session][id]
	i := slices.IndexFunc(*streams, func(known stream) bool { return known.Copy == s.Copy })
	if i < 0 && len(*streams) < maxStreams {
		i, *streams = len(*streams), append(*streams, stream{Copy: s.Copy})
	}
	if i >= 0 {
		(*streams)[i].times = append((*streams)[i].times, s.UnixNano)
	}
}

// check explains a capture that cannot be analyzed.
func (t *Traffic) check() error {
	switch {
	case len(t.starts) == 0:
		return errors.New("public.json lists no session: the run was killed before its first one ended")
	case t.kept > MaxPackets:
		return fmt.Errorf("the capture has %d packets, and the limit is %d; analyze fewer files at a time", t.kept, MaxPackets)
	case t.kept == 0 && t.outside > 0:
		return fmt.Errorf("none of the channels' %d packets falls into a session of this run; the capture is of another run, or its times are not Unix seconds", t.outside)
	case t.kept == 0 && t.unrelated > 0:
		return fmt.Errorf("none of the capture's %d UDP packets comes from a channel of this run; public.json lists the channels", t.unrelated)
	}
	return nil
}

// A recording is the epochs of every node in one session, counted from its start.
type recording struct {
	epochs [][]time.Duration
	length time.Duration
}

func (r *recording) count() (n int) {
	for _, epochs := range r.epochs {
		n += len(epochs)
	}
	return n
}

// take returns a session's epochs, and frees its packets.
func (t *Traffic) take(session int) *recording {
	r := &recording{epochs: make([][]time.Duration, len(t.sizes)), length: time.Duration(t.ends[session] - t.starts[session])}
	for id, streams := range t.streams[session] {
		times := leading(streams)
		epochs := make([]time.Duration, len(times))
		for i, at := range times {
			epochs[i] = time.Duration(at - t.starts[session])
		}
		r.epochs[id] = mergeCopies(epochs, &t.network.Nodes[id])
	}
	t.streams[session] = nil
	return r
}

// leading returns the sorted times of one copy of each cell: among the streams
// that are nearly complete, those of the one that is sent first.
func leading(streams []stream) (best []int64) {
	most := 0
	for _, s := range streams {
		most = max(most, len(s.times))
	}
	for _, s := range streams {
		if len(s.times) >= most-most/100-1 {
			if slices.Sort(s.times); best == nil || leads(s.times, best) {
				best = s.times
			}
		}
	}
	return best
}

// leads compares a packet in the middle of a with the nearest one in b.
func leads(a, b []int64) bool {
	at := a[len(a)/2]
	i, _ := slices.BinarySearch(b, at)
	return i < len(b) && b[i] > at && (i == 0 || b[i]-at < at-b[i-1])
}

// mergeCopies handles captures that do not say to whom a packet went, such as
// CSV, or on which interface. With k copies of each cell, every k-th gap is long
// and the others are short, which no schedule does by itself.
func mergeCopies(times []time.Duration, node *topology.Node) []time.Duration {
	const fewest, mostCopies = 24, 256
	if len(times) < fewest {
		return times
	}
	sample := times[:min(len(times), 20000)]
	mean := float64(sample[len(sample)-1]-sample[0]) / float64(len(sample)-1)
	// A gap is short beside the mean gap between cells, which is at least 1/rate.
	short := time.Duration(min(max(float64(time.Second)/node.Rate, mean)/8, float64(400*time.Microsecond)))
	runs := make([]int, mostCopies+1) // by length
	for start, i := 0, 1; i < len(sample); i++ {
		if sample[i]-sample[i-1] > short {
			runs[min(i-start, mostCopies)]++
			start = i
		}
	}
	copies, total := slices.Index(runs, slices.Max(runs)), 0
	for _, n := range runs {
		total += n
	}
	// Without copies, single packets are the commonest run, even in rounded times.
	if copies < 2 || float64(runs[copies]) < 0.5*float64(total)+2*math.Sqrt(float64(total)) {
		return times
	}
	merged, previous, held := times[:1], times[0], 1
	for _, at := range times[1:] {
		if held++; held > copies || at-previous > 4*short {
			merged, held = append(merged, at), 1
		}
		previous = at
	}
	return merged
}
