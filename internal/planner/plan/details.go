package plan

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/prior"
	"github.com/veilhop/veilhop/internal/model/repair"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/exposure"
	"github.com/veilhop/veilhop/internal/planner/predict"
	"github.com/veilhop/veilhop/internal/planner/service"
)

// Details are a plan's predictions for each relay and each path.
type Details struct {
	Relays predict.Relays
	Flows  []*Flow
	predict.Figures
	Exposure exposure.Exposure
	// Patience is nil unless sessions stay.
	Patience *exposure.Patience
	// Traffic is nil unless the file says what messages some flow has. All else here is for sources that always have data.
	Traffic  *service.Forecast
	Warnings []string
}

// A Flow is what one path achieves, averaged over the outcomes that use it.
type Flow struct {
	topology.Flow
	predict.FlowRates
	// Code is the one with the lowest goodput among those outcomes; nil for a synthetic flow without repair.
	// Among drawn outcomes, it is that of the one in which the flow delivers least.
	Code *repair.Code

	weight float64
	// starved says why the flow gets next to nothing in some outcome.
	starved string
	// worst is where it delivers least.
	worst flowIn
}

// A flowIn is one of an outcome's flows.
type flowIn struct {
	outcome *predict.Outcome
	index   int
}

func (f flowIn) delivered() float64 { return f.outcome.Flows[f.index].Delivered }

// Share returns the probability that a session has the flow.
func (f *Flow) Share() float64 { return f.weight }

// Details evaluates the outcomes that a plan can draw. It fails if one of them
// breaks a bound of the file, or cannot meet a flow's wish for repair.
func (p *Planner) Details(plan *Plan) (*Details, error) {
	t := &totals{network: p.network, flows: map[string]*Flow{}, hasTraffic: p.network.HasTraffic()}
	t.Relays = make(predict.Relays, len(p.network.Nodes))
	detail := p.detailExactly
	if plan.sample != nil {
		detail = p.detailBySample
	}
	err := detail(plan, t)
	if err == nil {
		err = p.addTraffic(plan, t)
	}
	if err != nil {
		return nil, err
	}
	return &t.Details, nil
}

// detailExactly goes through every session with each of its options.
func (p *Planner) detailExactly(plan *Plan, t *totals) error {
	n, meter := p.network, p.meter.Part(planned, 1)
	var unmet unmetWish
	for s, options := range plan.Strategy {
		err := meter.Step(s, len(plan.Strategy))
		if err != nil {
			return err
		}
		var o *predict.Outcome
		for _, option := range options {
			if o == nil || o.Covert != option.Covert {
				o, err = p.Evaluate(topology.Draw{Entries: []int{s}, Choice: option.Choice})
				if err != nil {
					return err
				}
				unmet.note(p.SizeCodes(o))
			}
			err = cmp.Or(meter.Err(), t.add(o.WithCover(n.Graph, option.Cover), n.Prior.Entries()[s].Probability*option.Probability))
			if err != nil {
				return err
			}
		}
	}
	t.finish()
	if n.Unknown != nil {
		t.Exposure = noExposure()
		return cmp.Or(unmet.refusal(), checkMeans(n, plan.Anonymity, t.Price()))
	}
	listing := law.NewListing(n, plan.Strategy)
	t.Exposure = exposure.Of(listing)
	if n.Stay > 0 && n.HasSecret() {
		t.addPatience(listing)
	}
	return cmp.Or(unmet.refusal(), checkMeans(n, exposure.AlphasOf(listing, 0, 0).Of(n.Secret).Mean, t.Price()))
}

// detailBySample goes through the drawn sessions that gave the plan its figures.
func (p *Planner) detailBySample(plan *Plan, t *totals) error {
	for o, weight := range plan.sampled {
		err := t.add(o, weight)
		if err != nil {
			return err
		}
	}
	t.finish()
	t.Exposure = plan.Drawn.Exposure
	if p.network.Stay > 0 { // with its look, so that the sessions before it add nothing to that
		t.Patience = &exposure.Patience{Anonymity: plan.Anonymity, ByAge: slices.Repeat([]float64{plan.Anonymity}, exposure.Ages)}
	}
	required := plan.Anonymity
	if p.network.Lasting > 0 {
		required = plan.Assessment.Lasting.Last().Alpha
	}
	return cmp.Or(p.previewCodes(&t.Details), checkMeans(p.network, required, t.Price()))
}

// totals are Details that are being added up.
type totals struct {
	Details
	network *spec.Network
	flows   map[string]*Flow
	// pooled holds the relays whose one schedule serves several fragments.
	pooled topology.Set
	// airBytes is added up only if a flow has traffic.
	airBytes   float64
	hasTraffic bool
}

func (t *totals) add(o *predict.Outcome, weight float64) error {
	t.Relays.Add(o, weight)
	t.Add(o.Figures(), weight)
	if t.hasTraffic {
		t.airBytes += weight * predict.AirBytes(t.network.Graph, o)
	}
	for f := range o.Flows {
		t.addFlow(flowIn{o, f}, weight)
	}
	for _, lane := range o.Layout.Lanes {
		if len(lane.Fragments) > 1 {
			t.pooled.Add(lane.Node)
		}
	}
	return checkOutcome(t.network, o)
}

func (t *totals) addFlow(in flowIn, weight float64) {
	o := in.outcome
	given, rates := o.Layout.Flows[in.index].Flow, o.Flows[in.index]
	key := topology.Observation{given.Path}.Key() + given.Listen
	if t.flows[key] == nil {
		t.flows[key] = &Flow{Flow: given}
	}
	flow := t.flows[key]
	flow.weight += weight
	flow.Sent += weight * rates.Sent
	flow.Delivered += weight * rates.Delivered
	flow.Delay += weight * rates.Delay
	flow.starved = cmp.Or(flow.starved, starvation(t.network, in))
	if !given.IsStream() {
		return
	}
	if flow.worst.outcome == nil || rates.Delivered < flow.worst.delivered() {
		flow.worst = in
	}
	if o.Codes != nil {
		flow.offer(&o.Codes[in.index])
	}
}

// offer keeps the weaker of a code and the flow's own.
func (f *Flow) offer(code *repair.Code) {
	if code.Latency > 0 && (f.Code == nil || code.Goodput() < f.Code.Goodput()) {
		f.Code = code
	}
}

// finish turns the sums into means, and adds the warnings.
func (t *totals) finish() {
	n := t.network
	for _, id := range n.Relays().Members() {
		if t.Relays[id].Deadline == 0 {
			t.Relays[id].Deadline = n.Nodes[id].VisibleDeadline().Seconds()
		}
	}
	for _, key := range slices.Sorted(maps.Keys(t.flows)) {
		flow := t.flows[key]
		flow.Sent /= flow.weight
		flow.Delivered /= flow.weight
		flow.Delay /= flow.weight
		t.Flows = append(t.Flows, flow)
	}
	t.warnOfStarvation()
	if detour := prior.DetourOf(n.Graph, n.Prior); detour != nil && n.Pairs > 0 {
		t.warn("%s", detour.Note(n.Graph))
	}
	if !t.pooled.Empty() {
		t.warn("epochs: pooled can leak at %s: a visible relay downstream shows which neighbour took each epoch, so the planned anonymity may not hold", n.List(t.pooled.Members()))
	}
	if !n.HasSecret() && n.Strategy != "" {
		t.warn("the prior has one session, so there is nothing to hide and no relay is made covert")
	}
}

func (d *Details) warn(format string, args ...any) {
	d.Warnings = append(d.Warnings, fmt.Sprintf(format, args...))
}

func (d *Details) addPatience(listing *law.Listing) {
	const notable = 0.02 // twice the error of the simulation behind it
	keeps := listing.Network().KeepCovert
	d.Patience = new(exposure.Patient(listing, keeps))
	if keeps {
		return
	}
	kept := exposure.Patient(listing, true)
	if kept.Anonymity > d.Patience.Anonymity+notable {
		d.warn("a session that stays draws its covert relays and its cover anew each time, and each draw gives away something else: against a patient attacker α is %.2f, and keep_covert: true makes it %.2f",
			d.Patience.Anonymity, kept.Anonymity)
	}
}
