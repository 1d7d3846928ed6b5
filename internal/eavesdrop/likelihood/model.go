// Package likelihood says how well a session of a capture fits a look.
//
// A look predicts how many cells each channel sends, how many of them each later channel repeats, and what
// corrupt nodes see. Each prediction is held against its measurement by a distribution with heavy tails, since
// no model of a real host is right to many decimals, and the logarithms are added up: a composite likelihood.
package likelihood

import (
	"math"
	"slices"
	"sync"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/listen"
	"github.com/veilhop/veilhop/internal/model/lag"
	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
)

const (
	// mostNats caps a finding that has no tail of its own.
	mostNats = 30
	// slack is the share by which a busy host may move a count.
	slack = 0.03
)

// A Model serves the sessions of one reading that have one adversary. It is safe for concurrent use.
type Model struct {
	reading *listen.Reading
	network *spec.Network
	*shared

	// probes holds, by two channels, one for each way from the first to the second.
	probes     map[[2]topology.ID][]*probe
	probeCount int
	// fill holds, by node, the longest that a fragment takes on average to bring cells there.
	fill []time.Duration
	// leastKept holds, by node, the least share of a lane's cells that gets there.
	leastKept []float64
	// flows is the most that a session has.
	flows int
	// period is one that all grids of the network share, or zero if it has none.
	period time.Duration
	// idle holds, by node, what its channel is like while no fragment needs it.
	idle []channelTerm

	// stillTelling counts the first sessions, in which a corrupt node that tells of no data has had none. It is
	// zero where all sources always have data, since such a node has then stopped telling.
	stillTelling int

	responses sync.Map // by responseKey, a []response
	traces    func() *traceSet

	mutex   sync.Mutex
	numbers map[term]int
}

// shared is what does not depend on the adversary.
type shared struct {
	builder *lanes.Builder
	// allowances holds, by a probe's route, a func() window that allows for real hosts.
	allowances sync.Map
}

// New prepares for all that the reading's law can put on the air.
func New(reading *listen.Reading) *Model {
	return newModel(reading, reading.Network(), &shared{builder: lanes.NewBuilder(reading.Network().Graph)})
}

// Against returns the model for the same network with an adversary that hears no more than m's.
func (m *Model) Against(network *spec.Network) *Model { return newModel(m.reading, network, m.shared) }

func newModel(reading *listen.Reading, network *spec.Network, common *shared) *Model {
	m := &Model{
		reading: reading, network: network, shared: common,
		probes: map[[2]topology.ID][]*probe{}, fill: make([]time.Duration, len(network.Nodes)), numbers: map[term]int{},
	}
	m.leastKept, m.flows = slices.Repeat([]float64{1}, len(network.Nodes)), network.MostFlows()
	m.period = m.commonPeriod()
	if network.HasMessages() {
		m.stillTelling = sessionsWithinLimit(reading.Facts.Inside)
	}
	m.traces = sync.OnceValue(m.newTraceSet)
	// Where no two flows can meet, neighbours say all that there is to say.
	neighboursOnly := m.flows == 1
	for _, fragment := range reading.Meter.Fragments {
		way := lag.Visible(network, fragment)
		for i, id := range fragment {
			m.fill[id] = max(m.fill[id], way[:i].Mean())
			m.leastKept[id] = min(m.leastKept[id], way[:i].Kept())
		}
		m.eachHeardPair(fragment, func(from, to int, neighbours bool) {
			if neighbours || !neighboursOnly {
				m.addProbe(fragment[from:to+1], way[from:to])
			}
		})
	}
	m.idle = make([]channelTerm, len(network.Nodes))
	for node := range m.idle {
		m.idle[node] = m.idleTerm(topology.ID(node))
	}
	return m
}

// eachHeardPair visits the places of two heard nodes of a fragment. They are neighbours if no other lies between.
func (m *Model) eachHeardPair(fragment topology.Path, visit func(from, to int, neighbours bool)) {
	for from := range fragment {
		if !m.network.Adversary.Hears(fragment[from]) {
			continue
		}
		neighbours := true
		for to := from + 1; to < len(fragment); to++ {
			if m.network.Adversary.Hears(fragment[to]) {
				visit(from, to, neighbours)
				neighbours = false
			}
		}
	}
}

// coarse reports whether the capture's times are too rough to show in which direction a cell was forwarded.
func (m *Model) coarse() bool { return m.reading.Meter.Resolution > lag.LeastForwarding/2 }

// commonPeriod returns the least common multiple of the ticks, the batches and a coarse capture's step. Beyond a
// bound, it leaves out the grids that do not fit.
func (m *Model) commonPeriod() (period time.Duration) {
	const longest = 100 * time.Millisecond
	include := func(grid time.Duration) {
		if grid == 0 {
			return
		}
		multiple := period
		for multiple%grid != 0 && multiple <= longest {
			multiple += period
		}
		if period == 0 || multiple > longest {
			multiple = max(period, grid)
		}
		period = multiple
	}
	for _, node := range m.network.Nodes {
		include(node.Tick)
		include(node.Mix.Batch)
	}
	if m.coarse() {
		include(m.reading.Meter.Resolution)
	}
	return period
}

// freedom is that of the distributions of Student's t. It is odd, which makes their density a whole power.
const freedom = 11

// logStudent returns the log density of Student's t with a given scale², up to a constant.
func logStudent(distance, variance float64) float64 {
	return -(freedom+1)/2*math.Log1p(distance*distance/variance/freedom) - math.Log(variance)/2
}

// studentRatio returns that density over its highest.
func studentRatio(distance, variance float64) float64 {
	base := 1 + distance*distance/variance/freedom
	return 1 / square(base*base*base) // to the power of (freedom + 1)/2
}

func square(x float64) float64 { return x * x }
