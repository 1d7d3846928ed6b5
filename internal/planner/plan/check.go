package plan

import (
	"fmt"
	"math"
	"time"

	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/planner/predict"
)

// rounding is the share by which a figure may pass its bound through arithmetic alone.
const rounding = 1e-6

// check holds an outcome that a plan can draw to the constraints of its file.
func (p *Planner) check(o *predict.Outcome) error {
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
			return fmt.Errorf("%s would hold its cells for %v on average, and may for %v; shorten its tick, or allow it more delay", node.Name, time.Duration(rates.MeanDelay*1e9), bound)
		}
	}
	return nil
}

// checkWhole holds a finished strategy to the constraints on its means.
func checkWhole(n *spec.Network, anonymity, price float64) error {
	if anonymity < n.Anonymity-rounding {
		return fmt.Errorf("the best strategy that was found has an anonymity of %.4f, and the file asks for %g", anonymity, n.Anonymity)
	} else if n.MaxPrice > 0 && !(price <= n.MaxPrice*(1+rounding)) {
		return tooDear(n, price)
	}
	return nil
}

// tooDear takes the least price that was found.
func tooDear(n *spec.Network, price float64) error {
	what, advice := "this network", ""
	if n.Anonymity > 0 {
		what = fmt.Sprint("anonymity ", n.Anonymity)
	}
	if !n.AutoCover && !n.Cover.Empty() {
		advice = ", or write cover: auto"
	}
	unit := math.Pow(10, math.Floor(math.Log10(price))-2)
	return fmt.Errorf("max_price %g is too low for %s; max_price: %.3g would do%s", n.MaxPrice, what, math.Ceil(price*1.002/unit)*unit, advice)
}
