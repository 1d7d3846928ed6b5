// Package pairs says which channels are compared, and what public knowledge lets the
// eavesdropper expect of their timing.
package pairs

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/correlogram"
	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A Channel is what the lanes that can pass a node do to its timing.
type Channel struct {
	// Order is that of the most regular schedule, as for Erlang's: 1 for Poisson and
	// +Inf for periodic. It is zero for a node that never sends.
	Order float64
	// Tick is the longest tick or batch, and Fastest the highest rate of a lane.
	Tick    time.Duration
	Fastest float64
}

// Periodic reports whether the channel can carry a periodic lane.
func (c *Channel) Periodic() bool { return math.IsInf(c.Order, 1) }

// Gridded reports whether the channel's sends can lie on a grid.
func (c *Channel) Gridded() bool { return c.Tick > 0 || c.Periodic() }

// A Pair is two channels in order.
type Pair struct {
	From, To topology.ID
	Reverse  int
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
	// Kernel, if there is a spread, holds the share of the cells in each bin.
	Kernel []float64
}

// Ordered reports whether some path passes From and later To.
func (p *Pair) Ordered() bool { return p.Route != nil }

// Adjacent reports whether some path goes straight from From to To.
func (p *Pair) Adjacent() bool { return len(p.Route) == 2 }

// A Set holds the channels and the pairs of one network.
type Set struct {
	Network  *spec.Network
	Channels []Channel // by node
	// All holds each pair beside its reverse.
	All []Pair
	// Bins is the length of a correlogram, and Resolution that of the capture's times.
	Bins       int
	Resolution time.Duration

	index map[[2]topology.ID]int
	// reach is the most hops between the two channels of a pair.
	reach int
}

// New takes all pairs on the paths of a small network, and of a large one those that
// are near each other. Carry and then Characterize complete the set.
func New(network *spec.Network, facts *public.Facts, resolution time.Duration) *Set {
	const small, medium = 32, 100
	s := &Set{Network: network, Channels: make([]Channel, len(network.Nodes)), Resolution: resolution, index: map[[2]topology.ID]int{}, reach: 2}
	transmitters := network.Transmitters().Without(network.Adversary.Unheard)
	if n := len(transmitters.Members()); n <= small {
		s.reach = len(network.Nodes)
	} else if n <= medium {
		s.reach = 3
	}
	for i := range network.Prior.Entries() {
		for _, flow := range network.Prior.Entries()[i].Flows {
			for to, id := range flow.Path {
				for from := s.farthest(flow.Path, to); from < to && transmitters.Has(id); from++ {
					if transmitters.Has(flow.Path[from]) {
						s.add(facts, flow.Path[from:to+1])
					}
				}
			}
		}
	}
	return s
}

// farthest returns the first place on a path that is within reach of another. Only heard nodes count.
func (s *Set) farthest(path topology.Path, to int) (from int) {
	from = to
	for hops := 0; from > 0 && hops < s.reach; {
		if from--; s.Network.Adversary.Hears(path[from]) {
			hops++
		}
	}
	return from
}

func (s *Set) add(facts *public.Facts, route topology.Path) {
	a, b := route[0], route.Destination()
	p, known := s.index[[2]topology.ID{a, b}]
	if !known {
		p = len(s.All)
		s.index[[2]topology.ID{a, b}], s.index[[2]topology.ID{b, a}] = p, p+1
		oneHost := facts.ShareHost(s.Network.Nodes[a].Name, s.Network.Nodes[b].Name)
		s.All = append(s.All, Pair{From: a, To: b, Reverse: p + 1, OneHost: oneHost}, Pair{From: b, To: a, Reverse: p, OneHost: oneHost})
	}
	if old := s.All[p].Route; old == nil || len(route) < len(old) || len(route) == len(old) && s.Network.Delay(route) < s.Network.Delay(old) {
		s.All[p].Route = route
	}
}

// Along calls each for the pairs of a node and a later one, with their places in nodes.
func (s *Set) Along(nodes topology.Path, each func(p, from, to int)) {
	for to := range nodes {
		for from := s.farthest(nodes, to); from < to; from++ {
			if p, ok := s.index[[2]topology.ID{nodes[from], nodes[to]}]; ok && s.All[p].Ordered() { // most destinations cannot transmit
				each(p, from, to)
			}
		}
	}
}

// Names returns those of a pair's nodes.
func (s *Set) Names(p int) (from, to string) {
	return s.Network.Nodes[s.All[p].From].Name, s.Network.Nodes[s.All[p].To].Name
}

// Carry notes that a lane can run along a fragment.
func (s *Set) Carry(fragment topology.Path, rate float64) {
	head := &s.Network.Nodes[fragment[0]]
	order, tick := head.Schedule.Regularity(), head.Tick
	for i, id := range fragment {
		if mix := s.Network.Nodes[id].Mix; i > 0 && mix.Mean() > 0 {
			tick = mix.Batch
		}
		if c := &s.Channels[id]; rate > 0 {
			*c = Channel{max(c.Order, order), max(c.Tick, tick), max(c.Fastest, rate)}
		}
	}
}

// Characterize works out the lags at which each pair's cells would show.
func (s *Set) Characterize() {
	const deadlines = 4 // the longest lag
	longest := time.Millisecond
	for id := range s.Channels {
		longest = max(longest, deadlines*s.Network.Nodes[id].VisibleDeadline(), 4*s.Blur(topology.ID(id)))
	}
	for p := range s.All {
		s.characterize(&s.All[p])
		longest = max(longest, 2*s.All[p].Spread)
	}
	s.Bins = 1 + correlogram.BinOf(longest)
}

// Blur returns the time within which a channel's epochs cannot be placed: its tick, or
// the resolution of the capture.
func (s *Set) Blur(id topology.ID) time.Duration {
	if s.Resolution == 1 {
		return s.Channels[id].Tick
	}
	return max(s.Channels[id].Tick, s.Resolution)
}

// HostZone is the lag up to which threads that share a host disturb each other.
const HostZone = time.Millisecond

// Forwarding is the time that a visible relay typically takes.
const Forwarding = 35 * time.Microsecond

func (s *Set) characterize(p *Pair) {
	if p.Locked = s.Channels[p.From].Periodic() && s.Channels[p.To].Periodic(); !p.Ordered() {
		return
	}
	hops := lanes.HopsAlong(s.Network.Graph, p.Route)
	hops[len(hops)-1].Mix = s.Network.Nodes[p.To].Mix
	for i, hop := range hops {
		p.Origin, p.Spread = p.Origin+max(hop.Delay-hop.Jitter, 0), p.Spread+2*hop.Jitter+hop.Mix.Longest()
		hops[i].Loss = 0
	}
	if p.Origin < HostZone {
		p.Origin, p.Spread = 0, p.Spread+p.Origin
	}
	from, to := s.Blur(p.From), s.Blur(p.To)
	if from+to > correlogram.Edge(1) {
		p.Origin, p.Spread = p.Origin-to, p.Spread+from+to
	}
	if p.Spread == 0 {
		return
	}
	const samples = 4000
	rng := rand.New(rand.NewPCG(1, 1))
	within := func(d time.Duration) time.Duration { return time.Duration(rng.Float64() * float64(d)) }
	p.Kernel = make([]float64, 1+correlogram.BinOf(2*p.Spread+time.Millisecond))
	for range samples {
		sent := within(time.Minute)
		for i := range hops {
			hops[i].Phase = within(hops[i].Mix.Batch)
		}
		arrival, _ := hops.Cross(sent, rng)
		lag := arrival - within(to) - (sent - within(from)) + within(2*Forwarding*time.Duration(len(hops))) - p.Origin
		p.Kernel[min(correlogram.BinOf(max(lag, 0)), len(p.Kernel)-1)] += 1.0 / samples
	}
}

// Memory returns the number of gaps for which two independent channels keep their phase to
// each other. It is zero if one is Poisson, and at most so many epochs.
func (s *Set) Memory(p *Pair, epochs int) float64 {
	a, b := s.Channels[p.From].Order, s.Channels[p.To].Order
	if a <= 1 || b <= 1 {
		return 0
	}
	return min(2/(1/a+1/b)/(math.Pi*math.Pi), 2*float64(epochs))
}

// Dispersion bounds the variance of a window's count between independent channels, in
// units of Poisson's. While two regular schedules keep their phase, their coincidences repeat.
func (s *Set) Dispersion(p *Pair, width time.Duration, epochs int) float64 {
	const peak = 0.23 // the maximum of x·sinc²(πx)
	gaps := width.Seconds() * max(s.Channels[p.From].Fastest, s.Channels[p.To].Fastest)
	return 1 + 2*s.Memory(p, epochs)*min(gaps, peak)
}
