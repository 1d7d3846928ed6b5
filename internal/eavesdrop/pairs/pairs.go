// Package pairs says which channels are compared, and what public knowledge lets the
// eavesdropper expect of their timing.
package pairs

import (
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/correlogram"
	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/model/lag"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// HostZone is the lag up to which threads that share a host disturb each other.
const HostZone = time.Millisecond

// Forwarding is the time that a visible relay typically takes.
const Forwarding = lag.Forwarding

// A Pair is two channels in order.
type Pair struct {
	From, To topology.ID
	// Reverse is the index of the same two in the other order.
	Reverse int
	// Route is the quickest way from one to the other on any path. It is nil for a
	// pair that no path joins in this order.
	Route topology.Path
	// OneHost is set if the two ran live under one kernel.
	OneHost bool
	// Locked is set if both can carry a periodic schedule. Their phases then stay
	// locked whether or not they have anything to do with each other.
	Locked bool
	// Origin is the lag from which the correlogram counts. The links and mixes of the
	// route spread a cell's lag over so much from there.
	Origin, Spread time.Duration
	// stated is the Origin that the network file implies. The alignment of clocks may move Origin from there.
	stated time.Duration
}

// Ordered reports whether some path passes From and later To.
func (p *Pair) Ordered() bool { return p.Route != nil }

// Adjacent reports whether some path goes straight from From to To.
func (p *Pair) Adjacent() bool { return len(p.Route) == 2 }

// A Set holds the channels and the pairs of one network.
type Set struct {
	Network *spec.Network
	// Fragments are those that flows can put on the air.
	Fragments []topology.Path
	Channels  []Channel // by node
	// All holds each pair beside its reverse.
	All []Pair
	// Bins is the length of a correlogram, and Resolution that of the capture's times.
	Bins       int
	Resolution time.Duration

	index map[[2]topology.ID]int
	// reach is the most heard hops between the two channels of a pair.
	reach int
}

// New takes all pairs on the paths of a small network, and of a large one those that are near each other.
func New(network *spec.Network, fragments []topology.Path, facts *public.Facts, resolution time.Duration) *Set {
	s := &Set{Network: network, Fragments: fragments, Resolution: resolution, index: map[[2]topology.ID]int{}}
	heard := network.Transmitters().Without(network.Adversary.Unheard)
	s.reach = reachFor(len(heard.Members()))
	for _, entry := range network.Prior.Entries() {
		for _, flow := range entry.Flows {
			s.addAlong(flow.Path, heard, facts)
		}
	}
	s.describeChannels()
	s.describeLags()
	return s
}

// reachFor keeps the number of pairs, which sets the cost of an analysis, to a few thousand.
func reachFor(channels int) int {
	const small, medium = 32, 100
	switch {
	case channels <= small:
		return topology.MaxNodes
	case channels <= medium:
		return 3
	}
	return 2
}

func (s *Set) addAlong(path topology.Path, heard topology.Set, facts *public.Facts) {
	for to := range path {
		if !heard.Has(path[to]) {
			continue
		}
		for from := s.farthest(path, to); from < to; from++ {
			if heard.Has(path[from]) {
				s.add(path[from:to+1], facts)
			}
		}
	}
}

// farthest returns the first place on a path that is within reach of another.
func (s *Set) farthest(path topology.Path, to int) int {
	from := to
	for hops := 0; from > 0 && hops < s.reach; {
		from--
		if s.Network.Adversary.Hears(path[from]) {
			hops++
		}
	}
	return from
}

func (s *Set) add(route topology.Path, facts *public.Facts) {
	from, to := route[0], route.Destination()
	p, known := s.Find(from, to)
	if !known {
		p = len(s.All)
		s.index[[2]topology.ID{from, to}] = p
		s.index[[2]topology.ID{to, from}] = p + 1
		oneHost := facts.ShareHost(s.Network.Nodes[from].Name, s.Network.Nodes[to].Name)
		s.All = append(s.All, Pair{From: from, To: to, Reverse: p + 1, OneHost: oneHost}, Pair{From: to, To: from, Reverse: p, OneHost: oneHost})
	}
	if s.quicker(route, s.All[p].Route) {
		s.All[p].Route = route
	}
}

// quicker compares routes by their hops, and then by their delay.
func (s *Set) quicker(route, than topology.Path) bool {
	if than == nil || len(route) != len(than) {
		return than == nil || len(route) < len(than)
	}
	return s.Network.Delay(route) < s.Network.Delay(than)
}

// Find returns the index of a pair.
func (s *Set) Find(from, to topology.ID) (p int, known bool) {
	p, known = s.index[[2]topology.ID{from, to}]
	return p, known
}

// Along calls each for the pairs of a node and a later one, with their places in nodes.
func (s *Set) Along(nodes topology.Path, each func(p, from, to int)) {
	for to := range nodes {
		for from := s.farthest(nodes, to); from < to; from++ {
			p, known := s.Find(nodes[from], nodes[to])
			if known && s.All[p].Ordered() {
				each(p, from, to)
			}
		}
	}
}

// Names returns those of a pair's nodes.
func (s *Set) Names(p int) (from, to string) {
	return s.Network.Nodes[s.All[p].From].Name, s.Network.Nodes[s.All[p].To].Name
}

// describeLags works out the lags at which each pair's cells would show, and how far a correlogram must reach.
func (s *Set) describeLags() {
	const deadlines, ticks, spreads = 4, 4, 2
	longest := HostZone
	for id := range s.Channels {
		longest = max(longest, deadlines*s.Network.Nodes[id].VisibleDeadline(), ticks*s.Blur(topology.ID(id)))
	}
	for p := range s.All {
		s.describeLag(&s.All[p])
		longest = max(longest, spreads*s.All[p].Spread)
	}
	s.Bins = 1 + correlogram.BinOf(longest)
}

func (s *Set) describeLag(p *Pair) {
	p.Locked = s.Channels[p.From].Periodic() && s.Channels[p.To].Periodic()
	if !p.Ordered() {
		return
	}
	way := lag.Visible(s.Network, p.Route)
	p.Origin, p.Spread = way.Earliest(), way.Spread()
	if p.Origin < HostZone { // so that one correlogram also holds what a shared host does
		p.Origin, p.Spread = 0, p.Origin+p.Spread
	}
	from, to := s.Blur(p.From), s.Blur(p.To)
	if from+to > correlogram.Edge(1) {
		p.Origin -= to
		p.Spread += from + to
	}
	p.stated = p.Origin
}

// Unstated returns how much longer than the network file says the cells of a route were found to take.
func (s *Set) Unstated(route topology.Path) (more time.Duration) {
	heard := s.Network.Adversary.Heard(route)
	for i := 1; i < len(heard); i++ {
		p, known := s.Find(heard[i-1], heard[i])
		if known && s.All[p].Ordered() {
			more += s.All[p].Origin - s.All[p].stated
		}
	}
	return more
}
