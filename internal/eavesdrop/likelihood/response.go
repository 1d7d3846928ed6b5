package likelihood

import (
	"math/rand/v2"
	"time"

	"github.com/veilhop/veilhop/internal/model/adversary"
	"github.com/veilhop/veilhop/internal/model/lag"
	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A response is the share of a lane's cells that a probe finds beyond chance, give or take doubt.
type response struct {
	probe        *probe
	share, doubt float64
}

type responseKey struct {
	fragment string
	rate     float64
}

// responsesTo returns those of all probes to a lane. The caller must not change them.
func (m *Model) responsesTo(fragment topology.Path, rate float64) []response {
	if len(fragment) == 1 {
		return nil
	}
	key := responseKey{fragment: topology.Observation{fragment}.Key()}
	if m.network.Nodes[fragment[0]].Schedule != schedule.Poisson {
		key.rate = adversary.Roughly(rate)
	}
	if known, ok := m.responses.Load(key); ok {
		return known.([]response)
	}
	var all []response
	way := lag.Visible(m.network, fragment)
	m.eachHeardPair(fragment, func(from, to int, _ bool) {
		forwards := m.probes[[2]topology.ID{fragment[from], fragment[to]}]
		if len(forwards) == 0 && !m.coarse() {
			return
		}
		passage := passage{fragment: fragment, rate: key.rate, before: way[:from], lags: m.lags(way[from:to]), kept: way[:to].Kept()}
		all = append(all, m.respond(forwards, passage)...)
		if m.coarse() {
			all = append(all, m.respond(m.probes[[2]topology.ID{fragment[to], fragment[from]}], passage.reversed())...)
		}
	})
	m.responses.Store(key, all)
	return all
}

// A passage is a lane between two of its nodes.
type passage struct {
	fragment topology.Path
	// rate is zero for a Poisson lane, where it does not matter.
	rate float64
	// before leads to the first node, and lags is a sorted sample of those to the second. So many cells get there.
	before lag.Way
	lags   []time.Duration
	kept   float64
}

func (p passage) reversed() passage {
	lags := make([]time.Duration, len(p.lags))
	for i, lag := range p.lags {
		lags[len(lags)-1-i] = -lag
	}
	p.lags = lags
	return p
}

func (m *Model) respond(probes []*probe, through passage) (responses []response) {
	// A real host sends some cells too late for any window. The rest of the doubt is in the lags themselves, and
	// in the shape that we take a regular schedule to have.
	const caughtLive, doubtLive, doubtExact = 0.93, 0.1, 0.01
	const doubtOfMissed, doubtOfHole = 0.1, 0.3
	caught, doubt := caughtLive, doubtLive
	if m.exact() {
		caught, doubt = 1, doubtExact
	}
	for _, p := range probes {
		window := m.windowOf(p)
		inside, hole := shareIn(window, through.lags), 0.0
		if inside == 0 {
			continue
		}
		if through.rate > 0 && !m.locked(p) {
			hole = m.hole(window, through)
		}
		responses = append(responses, response{
			probe: p, share: through.kept * caught * max(inside-hole, 0),
			doubt: through.kept * (inside*(doubt+doubtOfMissed*(1-inside)) + doubtOfHole*hole),
		})
	}
	return responses
}

// hole returns the cells that a window lacks, against chance, for each one that is repeated. A regular lane
// sends no other cell near a cell of its own. The hole's area is one cell less the lane's Fano factor, and we take it
// to be flat. Grids and mixes before the first node move it about.
func (m *Model) hole(w window, through passage) float64 {
	kind := m.network.Nodes[through.fragment[0]].Schedule
	area := 1 - 1/kind.Regularity()
	width := area * float64(time.Second) / through.rate
	grid := m.gridAfter(through.fragment, through.before)
	rng := rand.New(rand.NewPCG(2, 2))
	inside := 0
	for _, lag := range through.lags {
		offset := time.Duration((rng.Float64() - 0.5) * width)
		if through.before.Spread() > 0 && through.before.Batch() == 0 {
			ofHole, ofCell := through.before.Draw(rng), through.before.Draw(rng)
			offset += ofHole - ofCell
		}
		if grid > 0 {
			offset = onGrid(offset, grid, rng)
		}
		if w.holds(lag + offset) {
			inside++
		}
	}
	return area * float64(inside) / float64(len(through.lags))
}
