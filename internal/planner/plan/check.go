package plan

import "fmt"

// rounding is the share by which a figure may pass its bound through arithmetic alone.
const rounding = 1e-6

// check holds an outcome that a plan can draw to the constraints of its file.
func (p *Planner) check(o *Outcome) error {
	n := p.network
	for f, flow := range o.Flows {
		if loss := 1 - flow.Delivered/flow.Sent; n.MaxLoss > 0 && loss > n.MaxLoss*(1+rounding) {
			return fmt.Errorf("path %s with covert %s would lose %.3g of its cells, and max_loss is %g; lengthen deadline, or raise max_loss or the relays' rates",
				n.List(o.Layout.Flows[f].Path), n.List(o.Covert.Members()), loss, n.MaxLoss)
		}
	}
	for i, rates := range o.Lanes {
		node := &n.Nodes[o.Layout.Lanes[i].Node]
		if bound := max(node.MeanDelay, node.LongestDeadline()); rates.MeanDelay > bound.Seconds()*(1+rounding) {
			return fmt.Errorf("%s would hold its cells for %v on average, and may for %v; shorten its tick, or allow it more delay", node.Name, deadlineOf(rates.MeanDelay), bound)
		}
	}
	return nil
}

// checkAnonymity counts it anew from the finished strategy.
func checkAnonymity(cases *Cases) error {
	if got, required := cases.Anonymity(), cases.Network.Anonymity; got < required-rounding {
		return fmt.Errorf("the best strategy that was found has an anonymity of %.4f, and the file asks for %g", got, required)
	}
	return nil
}
