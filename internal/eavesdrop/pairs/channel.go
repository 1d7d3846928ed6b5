package pairs

import (
	"math"
	"time"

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

func (s *Set) describeChannels() {
	s.Channels = make([]Channel, len(s.Network.Nodes))
	for _, id := range s.Network.Cover.Members() {
		s.carry(topology.Path{id})
	}
	for _, fragment := range s.Fragments {
		s.carry(fragment)
	}
}

// carry notes that a lane can run along a fragment.
func (s *Set) carry(fragment topology.Path) {
	head := &s.Network.Nodes[fragment[0]]
	rate := head.Rate
	for _, id := range fragment {
		rate = min(rate, s.Network.Nodes[id].Rate)
	}
	tick := head.Tick
	for i, id := range fragment {
		if i > 0 { // a mix blurs an earlier grid, but enough cells would still show it
			tick = max(tick, s.Network.Nodes[id].Mix.Batch)
		}
		c := &s.Channels[id]
		c.Order = max(c.Order, head.Schedule.Regularity())
		c.Tick = max(c.Tick, tick)
		c.Fastest = max(c.Fastest, rate)
	}
}

// Blur returns the time within which a channel's epochs cannot be placed: its tick, or
// the resolution of the capture.
func (s *Set) Blur(id topology.ID) time.Duration {
	if s.Resolution == time.Nanosecond {
		return s.Channels[id].Tick
	}
	return max(s.Channels[id].Tick, s.Resolution)
}

// Memory returns the number of gaps for which two independent channels keep their phase to each other.
// It is zero if one is Poisson, and bounded by their epochs.
func (s *Set) Memory(from, to topology.ID, epochs int) float64 {
	a, b := s.Channels[from].Order, s.Channels[to].Order
	if a <= 1 || b <= 1 {
		return 0
	}
	// The phase between them diffuses, by a variance of 1/a + 1/b cycles² with each gap.
	return min(2/(1/a+1/b)/(math.Pi*math.Pi), 2*float64(epochs))
}

// Dispersion bounds the variance of a window's count between independent channels, in
// units of Poisson's. While two regular schedules keep their phase, their coincidences repeat.
func (s *Set) Dispersion(from, to topology.ID, width time.Duration, epochs int) float64 {
	const peak = 0.23 // the maximum of x·sinc²(πx)
	gaps := width.Seconds() * max(s.Channels[from].Fastest, s.Channels[to].Fastest)
	return 1 + 2*s.Memory(from, to, epochs)*min(gaps, peak)
}
