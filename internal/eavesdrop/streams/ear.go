// Package streams measures the packets of a run without a model of what they mean: their
// number, sizes and spacing, the clear counter, the copies of a cell, and the times to answer.
package streams

import (
	"encoding/binary"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/pkg/wire"
)

// Limits on what is measured. Later streams are left out.
const (
	maxStreams = 4096
	maxCells   = 400_000 // streams × sessions
)

// A Packet is one UDP datagram, with as much of its payload as was captured.
type Packet struct {
	UnixNano int64
	From, To netip.AddrPort
	Bytes    int
	Payload  []byte
}

// The measures of a stream, in each half of a session.
const (
	packets = iota
	bytes
	firstAt
	shortGaps
	counterSkips
	copyGap
	answerTime
	longAnswerTime
	slowestAnswer
	measures
)

var measureNames = [measures]string{
	"the number of packets", "the bytes", "the time of the first packet", "the share of short gaps", "the skips of the clear counter",
	"the gap between a cell's copies", "the time to answer", "the time to answer with a long packet", "the slowest answer",
}

// A half holds sums, and what to divide them by.
type half struct{ sum, count [measures]float32 }

func (h *half) add(measure int, value float64) {
	h.sum[measure] += float32(value)
	h.count[measure]++
}

func (h *half) merge(o *half) {
	slowest := max(h.sum[slowestAnswer], o.sum[slowestAnswer])
	for measure := range measures {
		h.sum[measure], h.count[measure] = h.sum[measure]+o.sum[measure], h.count[measure]+o.count[measure]
	}
	h.sum[slowestAnswer] = slowest
}

func (h *half) value(measure int) float32 {
	switch measure {
	case packets, bytes, counterSkips, slowestAnswer:
		return h.sum[measure]
	}
	return h.sum[measure] / h.count[measure] // NaN for none
}

// A service is what a port is for. The zero value is for an address that is no node's.
type service int

const (
	cells service = iota + 1
	link
	control
)

type port struct {
	node topology.ID
	service
}

type stream struct {
	from, to port
	// halves begins with the time before the first session, when its parts are handed out.
	halves  []half
	reverse *stream
	sender  *sender
	// last and lastLong are the times of the latest packets.
	last, lastLong int64
	counter        uint64 // that the next cell should have
}

// A sender is an address with its latest cell, whose copies go to several streams.
type sender struct {
	counter uint64
	at      int64
}

type ends struct{ from, to netip.AddrPort }

// An Ear measures the packets of a run. They should come in order of time.
type Ear struct {
	// ports holds the nodes' ports. Packets between two other addresses are not of the run.
	ports    map[netip.AddrPort]port
	channels map[netip.AddrPort]*sender
	edges    []int64 // of the halves
	unheard  topology.Set
	ahead    int // sessions, by which a part is early
	index    map[ends]*stream
	streams  []*stream
	// Side counts the packets of the link and control protocols.
	Side int
}

// NewEar returns an Ear that has heard nothing.
func NewEar(network *spec.Network, facts *public.Facts) *Ear {
	e := &Ear{ports: map[netip.AddrPort]port{}, channels: map[netip.AddrPort]*sender{}, index: map[ends]*stream{}, ahead: facts.Ahead, unheard: network.Adversary.Unheard}
	for id, node := range network.Nodes {
		channel := facts.Channels[node.Name]
		e.ports[channel], e.channels[channel] = port{topology.ID(id), cells}, &sender{}
	}
	for id, node := range network.Nodes {
		channel := facts.Channels[node.Name]
		after := func(offset uint16) netip.AddrPort { return netip.AddrPortFrom(channel.Addr(), channel.Port()+offset) }
		for addr, service := range map[netip.AddrPort]service{after(1): link, after(2): control, facts.Seats[node.Name].Control: control} {
			if addr.IsValid() && e.channels[addr] == nil {
				e.ports[addr] = port{topology.ID(id), service}
			}
		}
	}
	for i, w := range facts.Windows {
		start, length := w.Start.UnixNano(), int64(w.End.Sub(w.Start))
		if i == 0 {
			for before := int64(2 + 2*e.ahead); before > 0; before-- {
				e.edges = append(e.edges, start-before*length/2)
			}
		}
		if e.edges = append(e.edges, start, start+length/2); i == len(facts.Windows)-1 {
			e.edges = append(e.edges, start+length, start+length+length/2, start+2*length)
		}
	}
	return e
}

func (e *Ear) streamOf(p *Packet) *stream {
	s := e.index[ends{p.From, p.To}]
	if s != nil || len(e.streams) == maxStreams || (len(e.streams)+1)*len(e.edges)/2 > maxCells {
		return s
	}
	from, to := e.ports[p.From], e.ports[p.To]
	if from.service == 0 && to.service == 0 || from.service != 0 && e.unheard.Has(from.node) {
		return nil
	}
	s = &stream{from: from, to: to, halves: make([]half, len(e.edges)-1), sender: e.channels[p.From]}
	if s.reverse = e.index[ends{p.To, p.From}]; s.reverse != nil {
		s.reverse.reverse = s
	}
	e.index[ends{p.From, p.To}], e.streams = s, append(e.streams, s)
	return s
}

// Add measures a packet.
func (e *Ear) Add(p *Packet) {
	const long, shortGap, longestAnswer = 600, 50 * time.Microsecond, 100 * time.Millisecond
	at, _ := slices.BinarySearch(e.edges, p.UnixNano+1)
	if at--; at < 0 || at == len(e.edges)-1 {
		return
	}
	s := e.streamOf(p)
	if s == nil {
		return
	}
	h := &s.halves[at]
	if h.count[packets] == 0 {
		h.add(firstAt, float64(p.UnixNano-e.edges[at]))
	}
	h.add(packets, 1)
	h.add(bytes, float64(p.Bytes))
	h.add(shortGaps, max(0, 1-math.Abs(float64(p.UnixNano-s.last))/float64(shortGap)))
	if s.sender != nil {
		s.addCell(h, p)
	} else if e.Side++; s.reverse != nil {
		if wait := p.UnixNano - s.reverse.last; wait > 0 && wait < int64(longestAnswer) {
			if s.reverse.last > s.last {
				h.add(answerTime, math.Log(float64(wait)))
				h.sum[slowestAnswer] = max(h.sum[slowestAnswer], float32(wait))
			}
			if asked := s.reverse.lastLong; p.Bytes >= long && asked > s.lastLong {
				h.add(longAnswerTime, math.Log(float64(p.UnixNano-asked)))
			}
		}
	}
	if s.last = p.UnixNano; p.Bytes >= long {
		s.lastLong = p.UnixNano
	}
}

func (s *stream) addCell(h *half, p *Packet) {
	if len(p.Payload) < 8 {
		return
	}
	counter := binary.BigEndian.Uint64(p.Payload)
	if s.counter != 0 && counter > s.counter {
		h.add(counterSkips, 1)
	}
	if counter == s.sender.counter && p.UnixNano > s.sender.at {
		h.add(copyGap, math.Log(float64(p.UnixNano-s.sender.at)))
	}
	s.counter, *s.sender = counter+uint64(max(p.Bytes/wire.CellSize, 1)), sender{counter, p.UnixNano}
}
