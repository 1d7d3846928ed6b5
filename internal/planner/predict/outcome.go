package predict

import (
	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/repair"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// An Outcome is the prediction for one session with one choice.
type Outcome struct {
	topology.Draw
	// Layout has every deadline filled in. Flows and Lanes are indexed like it.
	Layout  *lanes.Layout
	Flows   []FlowRates
	Lanes   []LaneRates
	SumRate float64
	// OnAir is the cells per second that all nodes send, cover included.
	OnAir float64
	// LeastMaxLoss is the least max_loss that the session can keep: the loss of its worst flow at the longest
	// deadlines. It is +Inf if a source would be slowed, and zero unless the objective is latency.
	LeastMaxLoss float64
	// Codes is indexed like Flows, once Predictor.SizeCodes has been called.
	Codes []repair.Code
	// Cargo is set for a session that is to run. Horizon and Carried follow from Predictor.Expect, the second only if a flow has traffic.
	Cargo   *Cargo
	Horizon Horizon
	Carried *Carried
}

// FlowRates are in data cells per second. Delay is the mean from end to end, in seconds.
type FlowRates struct{ Sent, Delivered, Delay float64 }

// outside adds to the rates within a shape what the shape leaves out.
func (f FlowRates) outside(kept, delay float64) FlowRates {
	return FlowRates{Sent: f.Sent, Delivered: kept * f.Delivered, Delay: f.Delay + delay}
}

// LaneRates are the data cells per second that reach a lane and that it relays,
// and their mean wait in seconds.
type LaneRates struct{ In, Relayed, MeanDelay float64 }

// MeanDelay returns the mean from end to end, in seconds: over each flow's delivered cells, and
// then over the flows that deliver any.
func (o *Outcome) MeanDelay() float64 { return meanDelay(o.Flows) }

func meanDelay(flows []FlowRates) float64 {
	var total, delivering float64
	for _, flow := range flows {
		if flow.Delivered > 0 {
			total += flow.Delay
			delivering++
		}
	}
	return total / max(delivering, 1)
}

// WithCover returns the outcome with other cover, which changes no rate.
func (o *Outcome) WithCover(graph *topology.Graph, cover topology.Set) *Outcome {
	other := *o
	other.Cover = cover
	other.OnAir = o.Layout.OnAir(graph, cover)
	return &other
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
		if len(lane.Fragments) == 1 || lane.Rate == 0 {
			continue
		}
		dummies := lane.Rate
		for _, f := range lane.Fragments {
			dummies -= data[f]
		}
		for i, f := range lane.Fragments {
			l.Fragments[f].Rate = data[f] + dummies*lane.Shares[i]/lane.Rate
		}
	}
}

// leaving returns the data cells per second that a flow sends on one of its legs. Between its first
// and its last, it is taken to fare like the others in each lane.
func (o *Outcome) leaving(f, leg int) float64 {
	legs := o.Layout.Flows[f].Legs
	if leg > 0 && leg == len(legs)-1 {
		return o.Flows[f].Delivered / legs[leg].Hops.Kept()
	}
	rate := o.Flows[f].Sent
	for i := 1; i <= leg; i++ {
		lane := o.Lanes[legs[i].Lane]
		if lane.In > 0 {
			rate *= legs[i-1].Hops.Kept() * lane.Relayed / lane.In
		}
	}
	return rate
}
