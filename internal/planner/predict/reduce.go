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
	for f := range reduced.Flows {
		legs, share := slices.Clone(l.Flows[f].Legs), 1.0
		for i := range legs {
			hops, last := legs[i].Hops, i == len(legs)-1
			loss := 1 - hops.Kept()
			if legs[i].Hops = nil; !last {
				legs[i].Hops = p.disturbing(hops, l.Lanes[legs[i+1].Lane].Rate)
			}
			switch {
			case p.network.MaxLoss > 0: // the deadlines must make up for every loss
			case last:
				loss = 0
			case p.effort.coarse:
				loss = min(math.Round(loss/lossStep)*lossStep, 1-lossStep)
			}
			if share *= hops.Kept() / (1 - loss); loss > 0 {
				legs[i].Hops = append(legs[i].Hops, lanes.Hop{Link: topology.Link{Loss: loss}})
			}
		}
		reduced.Flows[f].Legs, kept = legs, append(kept, share)
	}
	return reduced, kept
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
