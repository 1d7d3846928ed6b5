package plan

import (
	"math"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/repair"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A Planner predicts what the sessions of one network achieve. Its results are
// the same on every call and every machine. It is not safe for concurrent use.
type Planner struct {
	network *topology.Network
	builder *lanes.Builder
	shapes  map[string]*shape
	codes   map[codeKey]repair.Code
	// epochs is the length of one simulation: the fewer there can be, the longer.
	epochs int
}

// NewPlanner returns a Planner for network.
func NewPlanner(network *topology.Network) *Planner {
	return &Planner{
		network: network,
		builder: lanes.NewBuilder(network),
		shapes:  map[string]*shape{},
		codes:   map[codeKey]repair.Code{},
		epochs:  int(min(max(300e6/combinations(network), 300e3), 12e6)),
	}
}

// combinations returns the number of pairs of a session and a covert set.
func combinations(network *topology.Network) float64 {
	return math.Ldexp(float64(len(network.Sessions)), len(network.Relays().Members()))
}

// An Outcome is the prediction for one session with one covert set.
type Outcome struct {
	Session int
	Covert  topology.Set
	// Layout has every deadline filled in. Flows and Lanes are indexed like it.
	Layout  *lanes.Layout
	Flows   []FlowRates
	Lanes   []LaneRates
	SumRate float64
	// Codes is indexed like Flows, once Planner.SizeCodes has been called.
	Codes []repair.Code
}

// Evaluate predicts a session's rates: by the closed forms where they hold, and
// by simulation elsewhere.
func (p *Planner) Evaluate(session int, covert topology.Set) (*Outcome, error) {
	l, err := p.builder.Build(&p.network.Sessions[session], covert)
	if err != nil {
		return nil, err
	}
	o := &Outcome{Session: session, Covert: covert, Layout: l, Flows: make([]FlowRates, len(l.Flows)), Lanes: make([]LaneRates, len(l.Lanes))}
	for _, c := range componentsOf(l) {
		s := p.shapeOf(l, &c)
		if s.flows == nil {
			s.solve(p.epochs)
		}
		for i, f := range c.flows {
			o.Flows[f] = s.flows[i]
		}
		for i, lane := range c.lanes {
			o.Lanes[lane], l.Lanes[lane].Policy = s.lanes[i], s.layout.Lanes[i].Policy
		}
		o.SumRate += s.sumRate()
	}
	return o, nil
}

// shapeOf returns the shape of c, which may not be solved yet.
func (p *Planner) shapeOf(l *lanes.Layout, c *component) *shape {
	s := p.shapes[c.key]
	if s == nil {
		s = &shape{layout: c.extract(l), seed: hash([]byte(c.key))}
		s.closed = hasClosedForm(s.layout)
		p.shapes[c.key] = s
	}
	return s
}

func (s *shape) sumRate() float64 {
	sum := 0.0
	for _, flow := range s.flows {
		sum += flow.Delivered
	}
	return sum
}
