// Package predict says what a session achieves with given covert relays: the rates, losses and delays of its
// flows, the deadlines that its relays need, and the codes that repair it.
//
// A session falls into components, which are groups of flows that share lanes. Components of the same shape
// recur in many sessions, so each shape is solved once: by Theorems 1 and 3 where they hold, and else by simulation.
package predict

import (
	"math"
	"slices"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/progress"
)

// A Predictor serves one network. The same calls give the same results on every machine. It is not safe for concurrent use.
type Predictor struct {
	network *spec.Network
	builder *lanes.Builder
	effort  effort
	shapes  map[string]*shape
	codes   map[codeKey]sizedCode
	// hindrances are those of BareLinks, and carried holds what Expect has simulated.
	hindrances   map[bareKey]float64
	carried      map[string]*Carried
	messageRates map[rateKey]float64
}

// New returns a Predictor for a network.
func New(network *spec.Network) *Predictor {
	return &Predictor{
		network: network,
		builder: lanes.NewBuilder(network.Graph),
		effort:  effortFor(network),
		shapes:  map[string]*shape{},
		codes:   map[codeKey]sizedCode{},

		hindrances:   map[bareKey]float64{},
		carried:      map[string]*Carried{},
		messageRates: map[rateKey]float64{},
	}
}

// For returns a Predictor for a network that differs from p's only in its defence and its objective.
func (p *Predictor) For(network *spec.Network) *Predictor {
	other := *p
	other.network = network
	if network.MaxLoss != p.network.MaxLoss { // which sets the deadlines
		other.shapes = map[string]*shape{}
		other.codes = map[codeKey]sizedCode{}
	}
	return &other
}

// Limit caps the epochs of each simulation, for tests that plan many networks.
func (p *Predictor) Limit(epochs int) { p.effort.most = epochs }

// Hurry makes do with the shortest simulations for the deadlines and the codes of a Cargo.
func (p *Predictor) Hurry() {
	p.effort.hurried, p.effort.perLane, p.effort.floor, p.effort.ceiling = true, 0, shortest, shortest
}

// Within returns the given number of epochs, or the cap if that is lower.
func (p *Predictor) Within(epochs float64) float64 { return min(epochs, float64(p.effort.most)) }

// Evaluate predicts the rates of a session.
func (p *Predictor) Evaluate(d topology.Draw) (*Outcome, error) {
	session, err := p.split(p.network.Session(d.Entries), d.Covert, p.rememberedShape)
	if err != nil {
		return nil, err
	}
	for _, part := range session.parts {
		if !part.shape.solved() {
			part.shape.solve(p.effort.epochs(part.shape, 1))
		}
	}
	return p.outcome(d, session), nil
}

// EvaluateSample is Evaluate for sessions of which only the means count. Their errors average out, so the
// simulation of a shape is as much shorter as the shape is rarer among them.
func (p *Predictor) EvaluateSample(draws []topology.Draw, meter progress.Meter) ([]*Outcome, error) {
	brief := map[string]*shape{}
	shapeOf := func(l *lanes.Layout, c *component) *shape {
		if p.tunesDeadlines(l, c) { // a run must then get the same ones
			return p.rememberedShape(l, c)
		}
		return p.shapeIn(brief, l, c)
	}
	sessions := make([]splitSession, len(draws))
	uses := map[*shape]int{}
	var unsolved []*shape
	for i, d := range draws {
		var err error
		sessions[i], err = p.split(p.network.Session(d.Entries), d.Covert, shapeOf)
		if err != nil {
			return nil, err
		}
		for _, part := range sessions[i].parts {
			if uses[part.shape] == 0 && !part.shape.solved() {
				unsolved = append(unsolved, part.shape)
			}
			uses[part.shape]++
		}
	}
	err := solveAll(unsolved, meter, func(s *shape) int {
		if brief[s.key] == s {
			return p.effort.epochsInSample(s, uses[s])
		}
		return p.effort.epochs(s, 1)
	})
	if err != nil {
		return nil, err
	}
	outcomes := make([]*Outcome, len(draws))
	for i, d := range draws {
		outcomes[i] = p.outcome(d, sessions[i])
	}
	return outcomes, nil
}

// A splitSession is a layout and its components.
type splitSession struct {
	layout *lanes.Layout
	parts  []part
	// kept holds, by flow, the share of its cells that survives the losses that its shape leaves out.
	kept []float64
}

// A part is a component with its shape, which may not be solved yet.
type part struct {
	component
	shape *shape
}

func (p *Predictor) split(session *topology.Session, covert topology.Set, shapeOf func(*lanes.Layout, *component) *shape) (splitSession, error) {
	layout, err := p.builder.Build(session, covert)
	if err != nil {
		return splitSession{}, err
	}
	reduced, kept := p.reduce(layout)
	split := splitSession{layout: layout, kept: kept}
	for _, c := range componentsOf(reduced) {
		split.parts = append(split.parts, part{c, shapeOf(reduced, &c)})
	}
	return split, nil
}

func (p *Predictor) rememberedShape(l *lanes.Layout, c *component) *shape {
	return p.shapeIn(p.shapes, l, c)
}

func (p *Predictor) shapeIn(known map[string]*shape, l *lanes.Layout, c *component) *shape {
	if known[c.key] == nil {
		known[c.key] = newShape(c.key, c.extract(l), p.network.MaxLoss)
	}
	return known[c.key]
}

// tunesDeadlines reports whether solving a component also chooses its deadlines.
func (p *Predictor) tunesDeadlines(l *lanes.Layout, c *component) bool {
	return p.network.MinimizesDelay() || slices.ContainsFunc(c.lanes, func(lane int) bool { return l.Lanes[lane].MeanDelay > 0 })
}

// outcome puts the solved shapes of a session together.
func (p *Predictor) outcome(d topology.Draw, session splitSession) *Outcome {
	l := session.layout
	o := &Outcome{Draw: d, Layout: l, Flows: make([]FlowRates, len(l.Flows)), Lanes: make([]LaneRates, len(l.Lanes))}
	for _, part := range session.parts {
		for i, f := range part.flows {
			o.Flows[f] = part.shape.flows[i].outside(session.kept[f], p.fixedDelay(&l.Flows[f]))
			o.SumRate += o.Flows[f].Delivered
		}
		for i, lane := range part.lanes {
			o.Lanes[lane] = part.shape.lanes[i]
			l.Lanes[lane].Policy = part.shape.layout.Lanes[i].Policy
		}
		o.LeastMaxLoss = max(o.LeastMaxLoss, part.shape.leastMaxLoss)
	}
	if p.slowsASource(l) {
		o.LeastMaxLoss = math.Inf(1)
	}
	o.unpool()
	o.OnAir = l.OnAir(p.network.Graph, d.Cover)
	return o
}

// fixedDelay returns the mean time that a flow's cells spend on links and in mixes, in seconds.
func (p *Predictor) fixedDelay(flow *lanes.Flow) float64 {
	delay := p.network.Delay(flow.Path)
	for _, leg := range flow.Legs {
		delay += leg.Hops.Held()
	}
	return delay.Seconds()
}

// slowsASource reports whether a node that only starts flows sends at less than its rate, although the
// objective is latency. That objective takes the sources' rates as given.
func (p *Predictor) slowsASource(l *lanes.Layout) bool {
	const full = 0.999 // of a rate, which leaves room for the allocation's rounding
	if !p.network.MinimizesDelay() {
		return false
	}
	sent := map[topology.ID]float64{}
	for _, lane := range l.Lanes {
		sent[lane.Node] += lane.Rate
	}
	var relays topology.Set
	for _, flow := range l.Flows {
		relays.Add(flow.Path.Relays()...)
	}
	return slices.ContainsFunc(l.Flows, func(flow lanes.Flow) bool {
		source := flow.Path[0]
		return !relays.Has(source) && sent[source] < full*p.network.Nodes[source].Rate
	})
}
