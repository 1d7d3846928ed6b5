package likelihood

import (
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/pairs"
	"github.com/veilhop/veilhop/internal/model/lag"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A probe counts the cells of one channel that come a way's lag after those of another.
type probe struct {
	number   int
	from, to topology.ID
	route    topology.Path
	way      lag.Way
	// oneHost is set if the two ran live under one kernel.
	oneHost bool

	// window is worked out when it is first needed.
	once   sync.Once
	window window
}

// A window is the lags from low up to high, by the network file. Those on the air are unstated longer.
type window struct{ low, high, unstated time.Duration }

func (w window) width() time.Duration { return w.high - w.low }

func (w window) holds(lag time.Duration) bool { return lag >= w.low && lag < w.high }

func (m *Model) addProbe(route topology.Path, way lag.Way) {
	ends := [2]topology.ID{route[0], route.Destination()}
	if slices.ContainsFunc(m.probes[ends], func(p *probe) bool { return slices.Equal(p.way, way) }) {
		return
	}
	oneHost := m.reading.Facts.ShareHost(m.network.Nodes[ends[0]].Name, m.network.Nodes[ends[1]].Name)
	m.probes[ends] = append(m.probes[ends], &probe{number: m.probeCount, from: ends[0], to: ends[1], route: route, way: way, oneHost: oneHost})
	m.probeCount++
}

func (m *Model) windowOf(p *probe) window {
	p.once.Do(func() {
		p.window = m.statedWindow(p.way)
		p.window.unstated = m.reading.Meter.Unstated(p.route)
		switch {
		case !m.exact():
			stated := p.window
			widened, _ := m.allowances.LoadOrStore(topology.Observation{p.route}.Key(), sync.OnceValue(func() window { return m.widened(p, stated) }))
			p.window = widened.(func() window)()
		case len(m.probes[[2]topology.ID{p.from, p.to}]) > 1 && !m.coarse():
			// Two ways between the same nodes may differ only in how many relays forward a cell.
			p.window.low = max(p.window.low, p.way.Fastest())
		}
	})
	return p.window
}

// lags returns a sorted sample of those that a way gives in the capture.
func (m *Model) lags(way lag.Way) []time.Duration {
	count := 128
	if way.Spread() > 0 || m.coarse() {
		count = 2048
	}
	rng := rand.New(rand.NewPCG(1, 1))
	lags := make([]time.Duration, count)
	for i := range lags {
		lags[i] = way.Draw(rng)
		if m.coarse() {
			lags[i] = onGrid(lags[i], m.reading.Meter.Resolution, rng)
		}
	}
	slices.Sort(lags)
	return lags
}

// onGrid returns the lag between two times, if both are rounded to a grid of random phase.
func onGrid(lag, step time.Duration, rng *rand.Rand) time.Duration {
	return time.Duration(math.Floor(float64(lag)/float64(step)+rng.Float64())) * step
}

// statedWindow returns the window that shows a way's cells best against chance, whose noise grows with the
// root of the width. A batch gives a session's cells one lag of many, so its window holds them all.
func (m *Model) statedWindow(way lag.Way) window {
	const margin = 2 * lag.Forwarding
	lags := m.lags(way)
	quantile := func(q float64) time.Duration { return lags[int(q*float64(len(lags)-1))] }
	best := window{low: min(way.Earliest(), lags[0]), high: quantile(1) + margin}
	if way.Batch() > 0 || way.Spread() <= margin {
		return best
	}
	merit := func(w window) float64 { return shareIn(w, lags) / math.Sqrt(float64(w.width())) }
	for _, low := range []time.Duration{best.low, quantile(0.05)} {
		for _, q := range []float64{0.7, 0.8, 0.9} {
			narrower := window{low: low, high: quantile(q) + margin}
			if merit(narrower) > merit(best) {
				best = narrower
			}
		}
	}
	return best
}

// shareIn takes sorted lags.
func shareIn(w window, lags []time.Duration) float64 {
	first, _ := slices.BinarySearch(lags, w.low)
	last, _ := slices.BinarySearch(lags, w.high)
	return float64(last-first) / float64(len(lags))
}

// exact reports whether the capture has just the lags that the network file implies.
func (m *Model) exact() bool { return m.reading.Exact }

// widened allows for real hosts, which take longer to forward, and for clocks that are a little off. On each side
// in turn, it doubles an allowance for as long as that finds more repeated cells, in a sample of the run's sessions.
func (m *Model) widened(p *probe, stated window) window {
	const least = pairs.HostZone / 16
	const sigmas, negligible = 3, 0.02
	channels := m.reading.Meter.Channels
	fastest := max(channels[p.from].Fastest, channels[p.to].Fastest)
	most := 2 * (pairs.HostZone + channels[p.to].Tick)
	if channels[p.from].Order > 1 { // where a window of a whole gap holds one cell, repeated or not
		most = min(most, time.Duration(float64(time.Second)/fastest/4))
	}
	best := stated
	best.high += least
	found, _ := m.countInRun(p, best, fastest)
	try := func(wider window) {
		cells, variance := m.countInRun(p, wider, fastest)
		if cells-found > max(sigmas*math.Sqrt(variance), negligible*cells) {
			best, found = wider, cells
		}
	}
	for allowance := 2 * least; allowance <= most; allowance *= 2 {
		try(window{best.low, stated.high + allowance, stated.unstated})
	}
	// No cell is forwarded before it was sent. A lag below zero is that of the other direction.
	room := min(stated.low+stated.unstated, most)
	for allowance := least; allowance/2 < room; allowance *= 2 {
		try(window{stated.low - min(allowance, room), best.high, stated.unstated})
	}
	return best
}

// countInRun adds up a window's excess over the start of some sessions.
func (m *Model) countInRun(p *probe, w window, rate float64) (cells, variance float64) {
	const mostSessions, mostCells = 64, 2000
	sessions := m.reading.Sessions
	length := m.fill[p.from] + w.high + time.Duration(mostCells/rate*float64(time.Second))
	for i := 0; i < len(sessions); i += 1 + len(sessions)/mostSessions {
		found := m.Weigh(&sessions[i], length).count(p, w)
		cells += found.cells
		variance += found.variance
	}
	return cells, variance
}
