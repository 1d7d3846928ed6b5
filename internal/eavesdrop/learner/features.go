// Package learner is the second attacker. It has no model of relays or schedules. It
// measures every stream of packets in many ways, learns from labelled sessions which
// measures go with which roles, and guesses the sessions that it has not been told.
package learner

import (
	"cmp"
	"encoding/binary"
	"math"
	"net/netip"
	"slices"
	"sort"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/public"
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

func (h *half) value(measure int) float32 {
	switch measure {
	case packets, bytes, counterSkips, slowestAnswer:
		return h.sum[measure]
	}
	return h.sum[measure] / h.count[measure] // NaN for none
}

type stream struct {
	name string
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
	// names holds the nodes' ports. Packets between two other addresses are not of the run.
	names    map[netip.AddrPort]string
	channels map[netip.AddrPort]*sender
	edges    []int64 // of the halves
	index    map[ends]*stream
	streams  []*stream
	// Side counts the packets of the link and control protocols.
	Side int
}

// NewEar returns an Ear that has heard nothing.
func NewEar(facts *public.Facts) *Ear {
	e := &Ear{names: map[netip.AddrPort]string{}, channels: map[netip.AddrPort]*sender{}, index: map[ends]*stream{}}
	for name, channel := range facts.Channels {
		e.names[channel], e.channels[channel] = name, &sender{}
	}
	for name, channel := range facts.Channels {
		port := func(offset uint16) netip.AddrPort { return netip.AddrPortFrom(channel.Addr(), channel.Port()+offset) }
		for addr, suffix := range map[netip.AddrPort]string{port(1): "'s link port", port(2): "'s control port", facts.Seats[name].Control: "'s control port"} {
			if addr.IsValid() && e.channels[addr] == nil {
				e.names[addr] = name + suffix
			}
		}
	}
	for i, w := range facts.Windows {
		start, length := w.Start.UnixNano(), int64(w.End.Sub(w.Start))
		if i == 0 {
			e.edges = []int64{start - length, start - length/2}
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
	from, to := e.names[p.From], e.names[p.To]
	if from == "" && to == "" {
		return nil
	}
	s = &stream{name: "from " + from + " to " + to, halves: make([]half, len(e.edges)-1), sender: e.channels[p.From]}
	if from == "" {
		s.name = "to " + to
	} else if to == "" {
		s.name = "from " + from
	}
	if s.reverse = e.index[ends{p.To, p.From}]; s.reverse != nil {
		s.reverse.reverse = s
	}
	e.index[ends{p.From, p.To}], e.streams = s, append(e.streams, s)
	return s
}

// Add measures a packet.
func (e *Ear) Add(p *Packet) {
	const long, shortGap, longestAnswer = 600, 20 * time.Microsecond, 100 * time.Millisecond
	at := sort.Search(len(e.edges), func(i int) bool { return e.edges[i] > p.UnixNano }) - 1
	if at < 0 || at == len(e.edges)-1 {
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
	h.add(shortGaps, math.Exp(-math.Abs(float64(p.UnixNano-s.last))/float64(shortGap)))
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

// A Feature is one measure in each session. NaN means that it could not be taken.
type Feature struct {
	Name   string
	Values []float32
	// After is set if it was taken during the next session.
	After bool
}

// Features returns the measures for the sessions with the given indexes: from the time in
// which each was handed out, from the session itself, and from just after it.
func (e *Ear) Features(sessions []int) (features []Feature) {
	whens := [...]string{"well before", "just before", "early in", "late in", "just after"}
	for _, s := range e.streams {
		for measure, name := range measureNames {
			for offset, when := range whens {
				f := Feature{Values: make([]float32, len(sessions)), After: offset == len(whens)-1}
				for i, session := range sessions {
					f.Values[i] = s.halves[2*session+offset].value(measure)
				}
				if varies(f.Values) {
					f.Name = name + " " + s.name + ", " + when + " a session"
					features = append(features, f)
				}
			}
		}
	}
	return features
}

func varies(values []float32) bool {
	return slices.ContainsFunc(values, func(v float32) bool { return cmp.Compare(v, values[0]) != 0 })
}
