package plan

import (
	"fmt"
	"math"
	"time"

	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/planner/optimize"
	"github.com/veilhop/veilhop/internal/planner/predict"
)

// checkOutcome holds an outcome that a plan can draw to the bounds of its file.
func checkOutcome(n *spec.Network, o *predict.Outcome) error {
	for f, flow := range o.Flows {
		loss := 1 - flow.Delivered/flow.Sent
		if n.MinimizesDelay() && loss > n.MaxLoss*(1+optimize.Rounding) {
			return fmt.Errorf("path %s with covert %s would lose %.3g of its cells, and max_loss is %g",
				n.List(o.Layout.Flows[f].Path), n.List(o.Covert.Members()), loss, n.MaxLoss)
		}
	}
	for i, rates := range o.Lanes {
		node := &n.Nodes[o.Layout.Lanes[i].Node]
		bound := max(node.MeanDelay, node.LongestDeadline())
		if rates.MeanDelay > bound.Seconds()*(1+optimize.Rounding) {
			held := time.Duration(rates.MeanDelay * float64(time.Second))
			return fmt.Errorf("%s would hold its cells for %v on average, and may for %v; shorten its tick, or allow it more delay", node.Name, held, bound)
		}
	}
	return nil
}

// checkMeans holds a strategy to the bounds on its means, by figures that were worked out apart from the optimizer's.
// It fails only if the optimizer is at fault.
func checkMeans(n *spec.Network, anonymity, price float64) error {
	// A probability near 1 is good to about 2⁻⁵², which counts if the whole secret has hardly more bits than that.
	arithmetic := optimize.Rounding + math.Ldexp(1, -50)/n.Prior.Entropy()
	if anonymity < n.Anonymity-arithmetic {
		return fmt.Errorf("the strategy that was found has an anonymity of %g, and the file asks for %g", anonymity, n.Anonymity)
	}
	if n.MaxPrice > 0 && !(price <= n.MaxPrice*(1+optimize.Rounding)) {
		return fmt.Errorf("the strategy that was found has a price of %g, and max_price is %g", price, n.MaxPrice)
	}
	return nil
}
