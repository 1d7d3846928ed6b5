package attacker

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A channel is what the lanes that can pass a node do to its timing.
type channel struct {
	// order is that of the most regular schedule, as for Erlang's: 1 for Poisson and
	// +Inf for periodic. Loosest is that of the least regular.
	order, loosest float64
	// tick is the longest tick or batch.
	tick time.Duration
	// slowest and fastest are rates of lanes.
	slowest, fastest float64
}

func (c *channel) periodic() bool { return math.IsInf(c.order, 1) }
func (c *channel) gridded() bool  { return c.tick > 0 || c.periodic() }

// carry notes that a lane can run along a fragment.
func (m *model) carry(fragment topology.Path, rate float64) {
	head := &m.network.Nodes[fragment[0]]
	order, loosest, tick := head.Schedule.Regularity(), head.Schedule.Regularity(), head.Tick
	for i, id := range fragment {
		if mix := m.network.Nodes[id].Mix; i > 0 && mix.Mean() > 0 {
			tick, loosest = mix.Batch, 1
		}
		if c := &m.channels[id]; rate > 0 && c.order == 0 {
			*c = channel{order, loosest, tick, rate, rate}
		} else if rate > 0 {
			*c = channel{max(c.order, order), min(c.loosest, loosest), max(c.tick, tick), min(c.slowest, rate), max(c.fastest, rate)}
		}
	}
	if head.Schedule == schedule.Pareto { // its rare long gaps keep wide windows from being quiet
		for _, id := range fragment {
			m.channels[id].loosest = 1
		}
	}
}

type pair struct {
	from, to topology.ID
	reverse  int
	// route is the quickest way from one to the other on any path. It is nil for a
	// pair that no path joins in this order.
	route topology.Path
	// oneHost is set if the two ran live under one kernel, and crowded if they may share a core.
	oneHost, crowded bool
	// locked is set if both can carry a periodic schedule. Their phases then stay
	// locked whether or not they have anything to do with each other.
	locked bool
	// onGrids is set if both have a grid, so that only the tests of grids can show a leak.
	onGrids bool
	// origin is the lag from which the correlogram counts. The links and mixes of the
	// route spread a cell's lag over so much from there.
	origin, spread time.Duration
	// kernel, if there is a spread, holds the share of the cells in each bin.
	kernel []float64
	links  []int
}

func (p *pair) ordered() bool { return p.route != nil }

func (m *model) addPair(facts *public.Facts, a, b topology.ID) {
	if _, known := m.pairIndex[[2]topology.ID{a, b}]; !known {
		p, x, y := len(m.pairs), m.network.Nodes[a].Name, m.network.Nodes[b].Name
		m.pairIndex[[2]topology.ID{a, b}], m.pairIndex[[2]topology.ID{b, a}] = p, p+1
		forth := pair{from: a, to: b, reverse: p + 1, oneHost: facts.ShareHost(x, y), crowded: facts.MayShareCore(x, y)}
		back := forth
		back.from, back.to, back.reverse = b, a, p
		m.pairs = append(m.pairs, forth, back)
	}
}

// addPairs takes all pairs of a small network. Of a large one it takes those that are
// near each other on a path, and some that no path joins, as controls.
func (m *model) addPairs(facts *public.Facts) {
	const small, medium, mostControls = 32, 100, 32
	n, transmitters := m.network, m.network.Transmitters()
	ids, controls := transmitters.Members(), mostControls
	switch m.reach = 2; {
	case len(ids) <= small:
		m.reach, controls = len(n.Nodes), small*small
	case len(ids) <= medium:
		m.reach = 3
	}
	later := make([]topology.Set, len(n.Nodes))
	for s := range n.Sessions {
		for _, flow := range n.Sessions[s].Flows {
			for i, a := range flow.Path {
				later[a].Add(flow.Path[i+1:]...)
				for _, b := range flow.Path[i+1 : min(i+1+m.reach, len(flow.Path))] {
					if transmitters.Has(b) {
						m.addPair(facts, a, b)
					}
				}
			}
			m.along(flow.Path, func(p, from, to int) {
				if route, known := flow.Path[from:to+1], m.pairs[p].route; known == nil || len(route) <= len(known) && n.Delay(route) < n.Delay(known) {
					m.pairs[p].route = route
				}
			})
		}
	}
	for step := 1; step < len(ids); step++ {
		for i := 0; i+step < len(ids) && controls > 0; i++ {
			if a, b := ids[i], ids[i+step]; !later[a].Has(b) && !later[b].Has(a) {
				m.addPair(facts, a, b)
				controls--
			}
		}
	}
}

// hostZone is the lag up to which threads that share a host disturb each other.
const hostZone = time.Millisecond

// characterize works out the lag at which a visible route would show.
func (p *pair) characterize(m *model) {
	from, to := &m.channels[p.from], &m.channels[p.to]
	p.locked, p.onGrids = from.periodic() && to.periodic(), from.gridded() && to.gridded()
	if !p.ordered() {
		return
	}
	hops := lanes.HopsAlong(m.network, p.route)
	hops[len(hops)-1].Mix = m.network.Nodes[p.to].Mix
	for i, hop := range hops {
		p.origin, p.spread = p.origin+max(hop.Delay-hop.Jitter, 0), p.spread+2*hop.Jitter+hop.Mix.Longest()
		hops[i].Loss = 0
	}
	if p.origin < hostZone {
		p.origin, p.spread = 0, p.spread+p.origin
	}
	if p.origin, p.spread = p.origin-to.tick, p.spread+from.tick+to.tick; p.spread == 0 {
		return
	}
	const samples, forwarding = 4000, 35 * time.Microsecond
	rng := rand.New(rand.NewPCG(1, 1))
	within := func(tick time.Duration) time.Duration { return time.Duration(rng.Float64() * float64(tick)) }
	p.kernel = make([]float64, 1+binOf(2*p.spread+time.Millisecond))
	for range samples {
		sent := within(time.Minute)
		arrival, _ := hops.Cross(sent, rng)
		lag := arrival - within(to.tick) - (sent - within(from.tick)) + within(2*forwarding*time.Duration(len(hops))) - p.origin
		p.kernel[min(binOf(max(lag, 0)), len(p.kernel)-1)] += 1.0 / samples
	}
}

// dispersion bounds the variance of a window's count between independent channels, in
// units of Poisson's. Regular schedules keep their phase for a while, which makes windows
// narrower than a gap noisier. They also even out, which makes wide windows quieter.
func (m *model) dispersion(p *pair, width, length time.Duration) float64 {
	a, b := &m.channels[p.from], &m.channels[p.to]
	if a.order <= 1 && b.order <= 1 || a.order == 0 || b.order == 0 || p.locked {
		return 1
	}
	const pi2, peak, quietest = math.Pi * math.Pi, 0.23, 0.25 // peak is the maximum of x·sinc²(πx)
	fastest := max(a.fastest, b.fastest)
	fewest, most := min(a.slowest, b.slowest)*width.Seconds(), fastest*width.Seconds() // gaps in the window
	memory := min(2/(1/a.order+1/b.order)/pi2, 2*fastest*length.Seconds())
	return max(quietest, min(1, 1/(a.loosest*b.loosest)+1/fewest)) + 1.7*memory*min(most, peak, 1/(pi2*fewest))
}
