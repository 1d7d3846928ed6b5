package plan

import (
	"context"
	"math"

	"github.com/veilhop/veilhop/internal/model/adversary"
	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/repair"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A Planner predicts what the sessions of one network achieve. Its results are
// the same on every call and every machine. It is not safe for concurrent use.
type Planner struct {
	network  *spec.Network
	builder  *lanes.Builder
	observer *adversary.Observer
	shapes   map[string]*shape
	codes    map[codeKey]repair.Code
	// epochs is the length of one simulation: the fewer there can be, the longer.
	epochs, mostEpochs int
	// chains is set if every session has one flow, and coarse if the sessions have
	// too many options to simulate their links exactly.
	chains, coarse bool

	ctx      context.Context
	progress Progress
}

// Progress is told how much of a stage of long work is done.
type Progress func(stage string, done, total int)

// NewPlanner returns a Planner for network.
func NewPlanner(network *spec.Network) *Planner {
	const mostExact = 2000
	return &Planner{
		network:    network,
		builder:    lanes.NewBuilder(network.Graph),
		observer:   network.Observer(),
		shapes:     map[string]*shape{},
		codes:      map[codeKey]repair.Code{},
		epochs:     int(min(max(300e6/combinations(network), 300e3), 12e6)),
		mostEpochs: math.MaxInt,
		chains:     network.MostFlows() == 1,
		coarse:     len(network.Prior.Entries()) > mostExact || !network.Prior.Listed(),
		ctx:        context.Background(), progress: func(string, int, int) {},
	}
}

// Watch makes long work report its progress, and stop with the error of ctx. It returns p.
func (p *Planner) Watch(ctx context.Context, progress Progress) *Planner {
	p.ctx, p.progress = ctx, progress
	return p
}

// Roughly caps the epochs of each simulation, for tests that plan many networks. It returns p.
func (p *Planner) Roughly(epochs int) *Planner {
	p.mostEpochs = epochs
	return p
}

// step reports now and then, and returns an error if the work is to stop.
func (p *Planner) step(stage string, done, total int) error {
	if done%(1+total/200) == 0 {
		p.progress(stage, done, total)
	}
	return p.ctx.Err()
}

// combinations returns the number of pairs of a session and a covert set.
func combinations(network *spec.Network) float64 {
	return math.Ldexp(float64(len(network.Prior.Entries())), len(network.Relays().Members()))
}

// epochsFor returns the length of a shape's simulation, as one of so many. Sessions of
// one flow share few shapes, whose errors do not average out, so those run longer.
func (p *Planner) epochsFor(s *shape, simulations int) int {
	const budget, fewest, perLane, mostForChain, drawnEpochs = 600_000_000, 40_000, 600_000, 3_600_000, 4000
	epochs := p.epochs
	if !p.network.Prior.Listed() { // the errors of many draws average out
		return max(min(drawnEpochs*len(s.layout.Lanes), p.mostEpochs), fewest)
	}
	if p.chains {
		epochs = max(epochs, min(perLane*len(s.layout.Lanes), mostForChain))
	}
	return max(min(epochs, budget/max(simulations, 1), p.mostEpochs), fewest)
}

// An Outcome is the prediction for one session with one covert set.
type Outcome struct {
	topology.Draw
	// Layout has every deadline filled in. Flows and Lanes are indexed like it.
	Layout  *lanes.Layout
	Flows   []FlowRates
	Lanes   []LaneRates
	SumRate float64
	// OnAir is the cells per second that all nodes send, cover included.
	OnAir float64
	// Codes is indexed like Flows, once Planner.SizeCodes has been called.
	Codes []repair.Code
}

// Evaluate predicts a session's rates: by the closed forms where they hold, and
// by simulation elsewhere.
func (p *Planner) Evaluate(d topology.Draw) (*Outcome, error) {
	l, err := p.builder.Build(p.network.Session(d.Entries), d.Covert)
	if err != nil {
		return nil, err
	}
	o := &Outcome{Draw: d, Layout: l, Flows: make([]FlowRates, len(l.Flows)), Lanes: make([]LaneRates, len(l.Lanes))}
	reduced, kept := p.reduce(l)
	for _, c := range componentsOf(reduced) {
		s := p.shapeOf(reduced, &c)
		if s.flows == nil {
			s.solve(p.epochsFor(s, 1))
		}
		for i, f := range c.flows {
			o.Flows[f] = s.flows[i]
			o.Flows[f].Delivered *= kept[f]
			o.Flows[f].Delay += (held(&l.Flows[f]) + p.network.Delay(l.Flows[f].Path)).Seconds()
			o.SumRate += o.Flows[f].Delivered
		}
		for i, lane := range c.lanes {
			o.Lanes[lane], l.Lanes[lane].Policy = s.lanes[i], s.layout.Lanes[i].Policy
		}
	}
	o.unpool()
	o.OnAir = l.OnAir(p.network.Graph, d.Cover)
	return o, nil
}

// unpool gives the fragments of a pooled lane the rates that they really get: their data, and their
// shares of the dummies.
func (o *Outcome) unpool() {
	l := o.Layout
	data := make([]float64, len(l.Fragments))
	for f := range l.Flows {
		for i, leg := range l.Flows[f].Legs {
			data[leg.Fragment] += o.leaving(f, i)
		}
	}
	for _, lane := range l.Lanes {
		dummies := lane.Rate
		for _, f := range lane.Fragments {
			dummies -= data[f]
		}
		for i := 0; i < len(lane.Fragments) && len(lane.Fragments) > 1 && lane.Rate > 0; i++ {
			l.Fragments[lane.Fragments[i]].Rate = data[lane.Fragments[i]] + dummies*lane.Shares[i]/lane.Rate
		}
	}
}

// leaving returns the data cells per second that a flow sends on one of its legs. Between its first
// and its last, it is taken to fare like the others in each lane.
func (o *Outcome) leaving(f, leg int) float64 {
	legs, rate := o.Layout.Flows[f].Legs, o.Flows[f].Sent
	if leg > 0 && leg == len(legs)-1 {
		return o.Flows[f].Delivered / legs[leg].Hops.Kept()
	}
	for i := 1; i <= leg; i++ {
		if lane := o.Lanes[legs[i].Lane]; lane.In > 0 {
			rate *= legs[i-1].Hops.Kept() * lane.Relayed / lane.In
		}
	}
	return rate
}

// Prepare is Evaluate for a session that is to run: it adds the codes and the lanes of cover.
func (p *Planner) Prepare(d topology.Draw) (*Outcome, error) {
	const mostRemembered = 1000 // shapes of a prior that is not listed, which seldom come again
	if !p.network.Prior.Listed() && len(p.shapes) > mostRemembered {
		clear(p.shapes)
	}
	o, err := p.Evaluate(d)
	if err == nil {
		err = p.SizeCodes(o)
	}
	if err != nil {
		return nil, err
	}
	o.Layout.AddCover(p.network.Graph, d.Cover)
	o.Lanes = append(o.Lanes, make([]LaneRates, len(o.Layout.Lanes)-len(o.Lanes))...)
	return o, nil
}

// shapeOf returns the shape of c, which may not be solved yet.
func (p *Planner) shapeOf(l *lanes.Layout, c *component) *shape {
	s := p.shapes[c.key]
	if s == nil {
		s = &shape{layout: c.extract(l), seed: hash([]byte(c.key)), maxLoss: p.network.MaxLoss}
		s.closed = hasClosedForm(s.layout)
		p.shapes[c.key] = s
	}
	return s
}
