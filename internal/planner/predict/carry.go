package predict

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/repair"
	"github.com/veilhop/veilhop/internal/model/steady"
	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/model/workload"
	"github.com/veilhop/veilhop/internal/planner/parity"
	"github.com/veilhop/veilhop/internal/planner/sim"
	"github.com/veilhop/veilhop/pkg/wire"
)

// A Horizon says how long a network's messages and exchanges can take. A session counts them only if they had that long.
type Horizon struct {
	Message time.Duration
	// These are zero without turns.
	MeanExchange, Exchange time.Duration
}

// A Cargo is a session that is ready to carry its traffic in a simulation.
type Cargo struct {
	Layout *lanes.Layout
	// Codes, Waits and Bare are by flow.
	Codes []repair.Code
	Waits []time.Duration
	Bare  []BareLinks
	// AirBytes is that of Traffic.
	AirBytes float64
	// Messages are those of all flows in a second.
	Messages float64

	within time.Duration
}

// Carried is what a simulation of a Cargo found. Its slices are indexed like the layout's.
type Carried struct {
	Traffic []Traffic
	// Delays holds those of each flow's messages.
	Delays    []tally.Cohort
	Exchanges tally.Exchanges
	// Overrun is the messages per second that the sources drop.
	Overrun float64
	// Flows and Lanes are those of the cells that had data. A flow's delay is only its time in the relays' queues.
	Flows []FlowRates
	Lanes []LaneRates
}

// Cargo lays out a session for its traffic. Unlike Evaluate, it simulates sources that always have data only
// if a deadline or a code is to be chosen for them. If no code meets a wish, the error is a *parity.Shortfall.
func (p *Predictor) Cargo(d topology.Draw) (*Cargo, error) {
	l, err := p.builder.Build(p.network.Session(d.Entries), d.Covert)
	if err != nil {
		return nil, err
	}
	o := &Outcome{Draw: d, Layout: l}
	tunes := p.network.MinimizesDelay() || slices.ContainsFunc(l.Lanes, func(lane lanes.Lane) bool { return lane.MeanDelay > 0 })
	sizes := slices.ContainsFunc(l.Flows, func(f lanes.Flow) bool { return f.Traffic != nil && f.Repair.ResidualLoss > 0 })
	if tunes || sizes {
		o, err = p.Evaluate(d)
	}
	if err != nil {
		return nil, err
	}
	o.Codes = make([]repair.Code, len(l.Flows))
	for _, c := range componentsOf(o.Layout) {
		for position, f := range c.flows {
			flow := &o.Layout.Flows[f]
			switch {
			case flow.Traffic == nil:
			case flow.Repair.ResidualLoss == 0:
				o.Codes[f] = givenCode(o.Layout, flow)
			default:
				sized, _ := p.sizeCode(o, &c, position, p.traceFor(flow.Repair))
				if sized.short != nil {
					return nil, sized.short
				}
				o.Codes[f] = sized.Code
			}
		}
	}
	return p.cargoOf(o), nil
}

// traceFor returns the cells from which to size a Cargo's code. Only a listed prior has few enough shapes for those that a run takes.
func (p *Predictor) traceFor(wish topology.Repair) int {
	if p.network.Prior.Listed() && !p.effort.hurried {
		return parity.TraceLength(wish)
	}
	return parity.ShortestTrace
}

// cargoOf takes an outcome with its codes.
func (p *Predictor) cargoOf(o *Outcome) *Cargo {
	l := o.Layout
	cargo := &Cargo{Layout: l, Codes: o.Codes, AirBytes: AirBytes(p.network.Graph, o), within: p.network.Service.Within}
	for f := range l.Flows {
		flow := &l.Flows[f]
		cargo.Waits = append(cargo.Waits, waitOf(flow, l.Lanes[flow.Legs[0].Lane].Rate, cargo.within))
		cargo.Messages += p.messageRate(&flow.Flow)
		switch {
		case flow.Traffic == nil || !flow.Traffic.Turns:
			cargo.Bare = append(cargo.Bare, BareLinks{})
		case flow.Partner < 0:
			cargo.Bare = append(cargo.Bare, cargo.Bare[f+flow.Partner])
		default:
			cargo.Bare = append(cargo.Bare, p.bareLinks(flow.Traffic, [2]topology.Path{flow.Path, l.Flows[f+flow.Partner].Path}))
		}
	}
	return cargo
}

type rateKey struct {
	traffic   *workload.Traffic
	direction workload.Direction
}

// messageRate remembers each, since it goes through all the messages of a library.
func (p *Predictor) messageRate(flow *topology.Flow) float64 {
	key := rateKey{flow.Traffic, flow.Direction()}
	rate, known := p.messageRates[key]
	if !known && flow.Traffic != nil {
		rate = flow.Traffic.Rate(key.direction)
		p.messageRates[key] = rate
	}
	return rate
}

// AirBytes returns the UDP payload that all nodes send in a second, with cover and every copy.
func AirBytes(graph *topology.Graph, o *Outcome) (bytes float64) {
	o.Layout.EachSender(graph, o.Cover, func(id topology.ID, rate float64) { bytes += rate * float64(graph.Copies(id)*wire.CellSize) })
	return bytes
}

// waitOf returns how long a message may wait at its source. A tunnel has its latency. Made-up traffic gets
// so long that it is dropped only if the lane is too slow for it, or for one of its bursts.
func waitOf(flow *lanes.Flow, rate float64, within time.Duration) time.Duration {
	const least, most, gaps = 10 * time.Second, 10 * time.Minute, 20
	switch {
	case flow.Traffic != nil && flow.Traffic.MaxWait > 0:
		return flow.Traffic.MaxWait
	case flow.Traffic == nil || !flow.Synthetic():
		return max(flow.Repair.Latency, within)
	}
	return max(least, within, duration(min(gaps/rate, most.Seconds())))
}

func (p *Predictor) bareLinks(traffic *workload.Traffic, paths [2]topology.Path) BareLinks {
	// The errors of many pairs average out. One pair's is under 1 %.
	const sharedSteps, fewestSteps, mostSteps = 6e6, 30e3, 1.5e6
	steps := p.Within(min(max(sharedSteps/float64(len(p.network.Prior.Entries())), fewestSteps), mostSteps))
	if p.effort.hurried {
		steps = 0
	}
	bare := BareLinks{Hindrance: 1}
	var links [2]lanes.Hops
	ideal := true
	for direction, path := range paths {
		bare.Transit[direction] = p.network.Delay(path)
		for i := 1; i < len(path); i++ {
			link := p.network.Link(path[i-1], path[i])
			links[direction] = append(links[direction], lanes.Hop{Link: link})
			ideal = ideal && link.Loss == 0 && link.Jitter == 0
		}
	}
	if ideal {
		return bare
	}
	key := bareKey{traffic, topology.Observation(paths[:]).Key()}
	if p.hindrances[key] == 0 {
		counts := sim.Bare(traffic, links, int(steps), rand.New(rand.NewPCG(hash([]byte(key.paths)), 1)))
		p.hindrances[key] = counts.Took / bare.Seconds(counts)
	}
	bare.Hindrance = p.hindrances[key]
	return bare
}

type bareKey struct {
	traffic *workload.Traffic
	paths   string
}

// Events returns the epochs and the messages in a second, which is what a simulation costs.
func (c *Cargo) Events() float64 {
	return c.Layout.Rate() + c.Messages
}

// Carry simulates about so many seconds of the steady state, which it finds by the horizon. Schedules that
// keep their phase for a whole session get many short sessions. The same seed gives the same result.
func (c *Cargo) Carry(seconds float64, h Horizon, seed uint64) (*Carried, error) {
	const mostSeconds = 1e8 // of one session, which keeps its times from overflowing
	settle, drain := 2*h.Message+h.MeanExchange, max(2*h.Message, h.Exchange)
	each, sessions := duration(min(seconds, mostSeconds)), 1
	if c.Layout.Phased() {
		sessions = int(max(each/(2*(settle+drain)), 1))
		each /= time.Duration(sessions)
	}
	each = durationOf(c.Layout, each.Seconds()*c.Layout.Rate()) // in whole cycles
	window := steady.Window{From: settle, Until: settle + each, Drain: drain}
	counting := tally.Counting{Messages: window, Exchanges: window, Within: c.within}
	session := sim.Session{Duration: settle + each + drain, Random: rand.New(rand.NewPCG(seed, 2)), Counted: &window}
	for f := range c.Layout.Flows {
		session.Carriages = append(session.Carriages, sim.Carriage{Code: c.Codes[f], Wait: c.Waits[f], Tally: tally.NewMessages(counting, 0, nil)})
	}
	var sum sim.Result
	var overrun uint64
	for i := range sessions {
		session.Phase = kroneckerPhases(i + int(seed%(1<<20))*sessions)
		result := sim.Run(c.Layout, session)
		if result.Err != nil {
			return nil, result.Err
		}
		sum.Add(result)
		for _, counts := range result.Streams {
			overrun += counts.Overrun
		}
	}
	carried := c.read(sum, session.Carriages, each.Seconds()*float64(sessions))
	carried.Overrun = float64(overrun) / (session.Duration.Seconds() * float64(sessions))
	return carried, nil
}

func (c *Cargo) read(result sim.Result, carriages []sim.Carriage, seconds float64) *Carried {
	carried := &Carried{}
	for f, cells := range result.Flows {
		messages := carriages[f].Tally.Snapshot()
		carried.Traffic = append(carried.Traffic, TrafficOf(&messages, c.Bare[f], seconds, seconds))
		carried.Delays = append(carried.Delays, messages.Cohort)
		carried.Exchanges.Add(messages.Exchanges)
		carried.Flows = append(carried.Flows, FlowRates{
			Sent: float64(cells.Sent) / seconds, Delivered: float64(cells.Delivered) / seconds, Delay: cells.Waited / float64(max(cells.Delivered, 1)),
		})
	}
	for _, counts := range result.Lanes {
		carried.Lanes = append(carried.Lanes, laneRates(counts, seconds))
	}
	return carried
}
