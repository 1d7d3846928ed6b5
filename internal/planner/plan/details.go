package plan

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/repair"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/exposure"
	"github.com/veilhop/veilhop/internal/planner/predict"
)

// A Flow is what one path achieves, averaged over the outcomes that use it.
type Flow struct {
	topology.Flow
	predict.FlowRates
	// Code is the one with the lowest goodput among those outcomes; nil for a
	// synthetic flow without repair.
	Code *repair.Code

	weight float64
	// starved says why the flow gets next to nothing in some outcome.
	starved string
}

// Share returns the probability that a session has the flow.
func (f *Flow) Share() float64 { return f.weight }

// Details are a plan's predictions for each relay and each path.
type Details struct {
	Relays predict.Relays
	Flows  []*Flow
	predict.Figures
	Exposure exposure.Exposure
	// Patience is nil unless sessions stay.
	Patience *exposure.Patience
	Warnings []string
}

// outcomes yields all that a plan can draw, with their weights. For a prior that is not listed, it yields a sample.
func (p *Planner) outcomes(plan *Plan, each func(o *predict.Outcome, weight float64) error) (err error) {
	if plan.Drawn != nil {
		for _, o := range plan.Drawn.outcomes {
			err = cmp.Or(err, each(o, 1/float64(len(plan.Drawn.outcomes))))
		}
		return err
	}
	for s, options := range plan.Strategy {
		if err := p.step("predicting flows", s, len(plan.Strategy)); err != nil {
			return err
		}
		var o *predict.Outcome
		for _, option := range options {
			if o != nil && o.Covert == option.Covert {
				o.Cover, o.OnAir = option.Cover, o.Layout.OnAir(p.network.Graph, option.Cover)
			} else if o, err = p.Evaluate(topology.Draw{Entries: []int{s}, Choice: option.Choice}); err != nil {
				return err
			}
			if err := each(o, p.network.Prior.Entries()[s].Probability*option.Probability); err != nil {
				return err
			}
		}
	}
	return nil
}

// Details evaluates every outcome that a plan can draw. It fails if one of them
// breaks a constraint of the file, or cannot meet a flow's wish for repair.
func (p *Planner) Details(plan *Plan) (*Details, error) {
	n := p.network
	d := &Details{Relays: make(predict.Relays, len(n.Nodes))}
	flows := map[string]*Flow{}
	var pooled topology.Set
	if err := p.outcomes(plan, func(o *predict.Outcome, weight float64) error {
		if err := cmp.Or(p.check(o), p.SizeCodes(o)); err != nil {
			return err
		}
		d.Relays.Add(o, weight)
		d.Add(o.Figures(), weight)
		p.addFlows(flows, o, weight)
		pooled = pooled.Union(pooledRelays(o.Layout))
		return nil
	}); err != nil {
		return nil, err
	}
	for _, id := range n.Relays().Members() {
		if d.Relays[id].Deadline == 0 {
			d.Relays[id].Deadline = n.Nodes[id].VisibleDeadline().Seconds()
		}
	}
	const mostStarved = 3
	starved := 0
	for _, key := range slices.Sorted(maps.Keys(flows)) {
		flow := flows[key]
		flow.FlowRates = predict.FlowRates{Sent: flow.Sent / flow.weight, Delivered: flow.Delivered / flow.weight, Delay: flow.Delay / flow.weight}
		if d.Flows = append(d.Flows, flow); flow.starved != "" {
			if starved++; starved <= mostStarved {
				d.Warnings = append(d.Warnings, fmt.Sprintf("path %s is starved: in some session %s", n.List(flow.Path), flow.starved))
			}
		}
	}
	if starved > mostStarved {
		d.Warnings = append(d.Warnings, fmt.Sprintf("%d more paths are starved", starved-mostStarved))
	}
	var anonymity, price float64
	if drawn := plan.Drawn; drawn != nil { // which fails only if it surely does
		d.Exposure, anonymity, price = drawn.Exposure, drawn.Anonymity.High, drawn.Price.Low
	} else {
		cases := law.NewListing(n, plan.Strategy)
		d.expose(cases)
		anonymity, price = cases.Anonymity(), d.Price()
	}
	if err := checkWhole(n, anonymity, price); err != nil {
		return nil, err
	}
	if members := pooled.Members(); len(members) > 0 {
		d.Warnings = append(d.Warnings, fmt.Sprintf("epochs: pooled can leak at %s: a visible relay downstream shows which neighbour took each epoch, so the planned anonymity may not hold", n.List(members)))
	}
	if len(n.Prior.Entries()) == 1 && n.Strategy != "" {
		d.Warnings = append(d.Warnings, "the prior has one session, so there is nothing to hide and no relay is made covert")
	}
	return d, nil
}

// expose adds what the strategy gives away beyond its mean α.
func (d *Details) expose(cases *law.Listing) {
	const notable = 0.02
	n := cases.Network()
	if d.Exposure = exposure.Of(cases); n.Stay == 0 || len(n.Prior.Entries()) == 1 {
		return
	}
	d.Patience = new(exposure.Patient(cases, n.KeepCovert))
	if n.KeepCovert {
		return
	}
	if kept := exposure.Patient(cases, true); kept.Anonymity > d.Patience.Anonymity+notable {
		d.Warnings = append(d.Warnings, fmt.Sprintf("a session that stays gets new covert relays each time, and each set gives away something else: against a patient attacker α is %.2f, and keep_covert: true makes it %.2f",
			d.Patience.Anonymity, kept.Anonymity))
	}
}

// starvation says why a flow delivers under a hundredth of its source's cap, if the
// cause is another flow.
func (p *Planner) starvation(o *predict.Outcome, f int) string {
	n, flow := p.network, &o.Layout.Flows[f]
	source := &n.Nodes[flow.Path[0]]
	if o.Flows[f].Delivered >= 0.01*source.Rate {
		return ""
	}
	if slices.ContainsFunc(flow.Legs, func(leg lanes.Leg) bool { return o.Layout.Fragments[leg.Fragment].Rate == 0 }) {
		return "the allocation leaves it no rate; allocation: fair gives every lane a share"
	}
	if first := flow.Legs[0].Lane; !n.Fair && o.Lanes[first].Relayed > 0.9*o.Layout.Lanes[first].Rate {
		return source.Name + " fills its epochs with the cells that it relays; allocation: fair gives its own flow a share"
	}
	for _, leg := range flow.Legs[1:] {
		if lane, rates := &o.Layout.Lanes[leg.Lane], o.Lanes[leg.Lane]; o.Flows[f].Delivered < 0.01*o.Flows[f].Sent && rates.In > lane.Rate {
			relay := n.Nodes[lane.Node].Name
			if lane.Policy.Classes() > 1 {
				return "the flows with priority at " + relay + " take all its epochs; raise its rate, or time-share the priority"
			}
			return fmt.Sprintf("%s gets %.0f cells/s for a lane of %.3g; raise its rate", relay, rates.In, lane.Rate)
		}
	}
	return ""
}

func (p *Planner) addFlows(flows map[string]*Flow, o *predict.Outcome, weight float64) {
	for f := range o.Flows {
		given := o.Layout.Flows[f].Flow
		key := topology.Observation{given.Path}.Key() + given.Listen
		if flows[key] == nil {
			flows[key] = &Flow{Flow: given}
		}
		flow := flows[key]
		flow.weight += weight
		flow.Sent += weight * o.Flows[f].Sent
		flow.Delivered += weight * o.Flows[f].Delivered
		flow.Delay += weight * o.Flows[f].Delay
		flow.starved = cmp.Or(flow.starved, p.starvation(o, f))
		if code := &o.Codes[f]; code.Latency > 0 && (flow.Code == nil || code.Goodput() < flow.Code.Goodput()) {
			flow.Code = code
		}
	}
}

// pooledRelays returns the relays whose one schedule serves several fragments.
func pooledRelays(l *lanes.Layout) topology.Set {
	var pooled topology.Set
	for _, lane := range l.Lanes {
		if len(lane.Fragments) > 1 {
			pooled = pooled.Union(topology.SetOf(lane.Node))
		}
	}
	return pooled
}
