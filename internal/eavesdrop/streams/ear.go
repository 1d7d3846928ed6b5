// Package streams extracts features from the packets of a run, as website fingerprinting does,
// without a model of what the packets mean: their number, sizes and spacing, the clear counter, the
// copies of a cell, and the times to answer. A stream is the packets from one address to another,
// and a cue is one feature of a node's or a link's streams at one phase of a session.
package streams

import (
	"net/netip"

	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// Limits on what is measured, which bound the memory at about 100 MB.
const (
	maxStreams = 4096
	maxTallies = 800_000 // streams × halves of sessions
)

// A Packet is one UDP datagram, with as much of its payload as was captured.
type Packet struct {
	UnixNano int64
	From, To netip.AddrPort
	Bytes    int
	Payload  []byte
}

// A service is what a port is for.
type service int

const (
	// foreign is for an address that is no node's.
	foreign service = iota
	cells
	link
	control
)

// A node's link and control ports follow that of its channel.
const (
	linkPortOffset    = 1
	controlPortOffset = 2
)

type port struct {
	node    topology.ID
	service service
}

type ends struct{ from, to netip.AddrPort }

// An Ear measures the packets of a run. They should come in order of time.
type Ear struct {
	// Side counts the packets of the link and control protocols.
	Side int
	// Dropped counts the packets of the run that no cue includes, because their streams began
	// when the limit on streams was reached. Unless it is zero, the cues can miss a leak.
	Dropped int

	network  *spec.Network
	facts    *public.Facts
	timeline timeline
	// ports holds the nodes' ports. Packets between two other addresses are not of the run.
	ports map[netip.AddrPort]port
	// latestCells is indexed by node.
	latestCells []sentCell
	// streams are in the order of their first packets.
	streams []*stream
	byEnds  map[ends]*stream
}

// NewEar returns an Ear that has heard nothing.
func NewEar(network *spec.Network, facts *public.Facts) *Ear {
	return &Ear{
		network:     network,
		facts:       facts,
		timeline:    newTimeline(facts),
		ports:       portsOf(network, facts),
		latestCells: make([]sentCell, len(network.Nodes)),
		byEnds:      map[ends]*stream{},
	}
}

func portsOf(network *spec.Network, facts *public.Facts) map[netip.AddrPort]port {
	ports := map[netip.AddrPort]port{}
	for id, node := range network.Nodes {
		ports[facts.Channels[node.Name]] = port{topology.ID(id), cells}
	}
	for id, node := range network.Nodes {
		claim := func(address netip.AddrPort, use service) {
			if address.IsValid() && ports[address].service != cells {
				ports[address] = port{topology.ID(id), use}
			}
		}
		channel := facts.Channels[node.Name]
		claim(netip.AddrPortFrom(channel.Addr(), channel.Port()+linkPortOffset), link)
		claim(netip.AddrPortFrom(channel.Addr(), channel.Port()+controlPortOffset), control)
		claim(facts.Seats[node.Name].Control, control)
	}
	return ports
}

// Add measures a packet.
func (e *Ear) Add(p *Packet) {
	half, since, duringRun := e.timeline.locate(p.UnixNano)
	if !duringRun {
		return
	}
	s := e.byEnds[ends{p.From, p.To}]
	if s == nil {
		if !e.hears(p) {
			return
		}
		if e.full() {
			e.Dropped++
			return
		}
		s = e.open(p)
	}
	s.add(p, half, since)
	if s.from.service != cells {
		e.Side++
	}
}

// hears reports whether a packet is of the run, and within the eavesdropper's hearing.
func (e *Ear) hears(p *Packet) bool {
	from := e.ports[p.From]
	if from.service == foreign {
		return e.ports[p.To].service != foreign
	}
	return e.network.Adversary.Hears(from.node)
}

// full reports whether one more stream would pass a limit.
func (e *Ear) full() bool {
	streams := len(e.streams) + 1
	return streams > maxStreams || streams*e.timeline.halves() > maxTallies
}

// open starts the stream of a packet.
func (e *Ear) open(p *Packet) *stream {
	s := &stream{
		from:    e.ports[p.From],
		to:      e.ports[p.To],
		tallies: make([]tally, e.timeline.halves()),
		reverse: e.byEnds[ends{p.To, p.From}],
	}
	if s.from.service == cells {
		s.latestCell = &e.latestCells[s.from.node]
	}
	if s.reverse != nil {
		s.reverse.reverse = s
	}
	e.streams = append(e.streams, s)
	e.byEnds[ends{p.From, p.To}] = s
	return s
}
