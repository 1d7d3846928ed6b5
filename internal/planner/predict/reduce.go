package predict

import (
	"math"
	"slices"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// lossStep is the grain of a leg's link loss in a coarse plan. The rest scales the
// flow's rate, which is off by under 0.5 % for each covert relay behind it.
const lossStep = 0.02

// hasPlainLinks reports whether no link or mix changes which cells arrive, or their spacing.
func hasPlainLinks(network *spec.Network) bool {
	return !network.HasMix() && !slices.ContainsFunc(network.Nodes, func(node topology.Node) bool {
		return slices.ContainsFunc(node.Links, func(l topology.Link) bool { return l.Loss > 0 || l.Jitter > 0 })
	})
}

// reduce returns l with only those effects of links and mixes that a queue can feel,
// so that many sessions share a shape. Kept is the factor that each flow's rate then lacks.
func (p *Predictor) reduce(l *lanes.Layout) (reduced *lanes.Layout, kept []float64) {
	reduced = &lanes.Layout{Fragments: l.Fragments, Lanes: l.Lanes, Flows: slices.Clone(l.Flows)}
	kept = make([]float64, len(l.Flows))
	for f := range reduced.Flows {
		legs := slices.Clone(l.Flows[f].Legs)
		kept[f] = 1
		for i, leg := range legs {
			last := i == len(legs)-1
			var hops lanes.Hops
			if !last {
				hops = p.disturbing(leg.Hops, l.Lanes[legs[i+1].Lane].Rate)
			}
			loss := p.simulatedLoss(1-leg.Hops.Kept(), last)
			if loss > 0 {
				hops = append(hops, lanes.Hop{Link: topology.Link{Loss: loss}})
			}
			kept[f] *= leg.Hops.Kept() / (1 - loss)
			legs[i].Hops = hops
		}
		reduced.Flows[f].Legs = legs
	}
	return reduced, kept
}

// simulatedLoss returns the part of a leg's link loss that stays in the shape.
func (p *Predictor) simulatedLoss(loss float64, lastLeg bool) float64 {
	switch {
	case p.network.MinimizesDelay(): // the deadlines must make up for every loss
		return loss
	case lastLeg: // which no queue follows
		return 0
	case p.effort.coarse:
		return min(math.Round(loss/lossStep)*lossStep, 1-lossStep)
	}
	return loss
}

// disturbing returns the jitters and mixes among hops that lead to a lane of the given
// rate. A coarse plan leaves out jitter of under a quarter of the lane's mean gap.
func (p *Predictor) disturbing(hops lanes.Hops, rate float64) (kept lanes.Hops) {
	for _, hop := range hops {
		if p.effort.coarse && hop.Jitter.Seconds()*rate < 0.25 {
			hop.Jitter = 0
		}
		if hop.Jitter > 0 || hop.Mix.Mean() > 0 {
			kept = append(kept, lanes.Hop{Link: topology.Link{Delay: min(hop.Delay, hop.Jitter), Jitter: hop.Jitter}, Mix: hop.Mix, Mixer: hop.Mixer})
		}
	}
	return kept
}
