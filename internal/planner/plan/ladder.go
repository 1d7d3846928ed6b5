package plan

import (
	"cmp"
	"math"
	"slices"
	"sort"

	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/predict"
)

// A ladder is choices of rising anonymity. A strategy for a prior that is not listed draws one of
// two neighbouring rungs, whatever the session, which keeps its α within reach of a computation.
type ladder []topology.Choice

// footholds are the heights between two rungs.
const footholds = 64

// at returns the strategy at a height from 0 to the last rung.
func (l ladder) at(height float64) []law.Option {
	rung, part := math.Modf(height)
	if part == 0 {
		return []law.Option{{Choice: l[int(rung)], Probability: 1}}
	}
	return []law.Option{{Choice: l[int(rung)], Probability: 1 - part}, {Choice: l[int(rung)+1], Probability: part}}
}

// ladders returns those of a network, and what they are in words.
func (d *drawer) ladders() (all []ladder, family string) {
	n, sending, relaying := d.network, make([]float64, len(d.network.Nodes)), make([]float64, len(d.network.Nodes))
	for entry, share := range d.network.Prior.Shares() {
		path := n.Prior.Entries()[entry].Flows[0].Path
		for i, id := range path[:len(path)-1] {
			sending[id], relaying[id] = sending[id]+share, relaying[id]+share*float64(min(i, 1))
		}
	}
	build := func(nodes topology.Set, by []float64, sign float64, choice func(topology.Set) topology.Choice) (l ladder) {
		order := slices.DeleteFunc(nodes.Members(), func(id topology.ID) bool { return by[id] == 0 })
		slices.SortStableFunc(order, func(a, b topology.ID) int { return cmp.Compare(sign*by[a], sign*by[b]) })
		for size := range len(order) + 1 {
			l = append(l, choice(topology.SetOf(order[:size]...)))
		}
		return l
	}
	cover := func(covert topology.Set) ladder { // the busier a node, the more its silence says for each cell that it saves
		return build(n.Cover, sending, -1, func(s topology.Set) topology.Choice { return topology.Choice{Covert: covert, Cover: s} })
	}
	if n.Strategy == "" {
		return []ladder{cover(n.Covert)}, "the file's covert relays, and cover from the busiest nodes"
	}
	given := n.Cover
	if n.AutoCover {
		given = topology.SetOf()
	}
	covert := func(s topology.Set) topology.Choice { return topology.Choice{Covert: s, Cover: given} }
	busiest, idlest := build(n.Relays(), relaying, -1, covert), build(n.Relays(), relaying, 1, covert)
	family = "the busiest or the idlest relays covert"
	if top := len(busiest) - 1; n.AutoCover {
		above := cover(busiest[top].Covert)[1:]
		return []ladder{append(busiest, above...), append(idlest, above...)}, family + ", and once all are, cover from the busiest nodes"
	}
	return []ladder{busiest[len(busiest)-1:], busiest, idlest}, family
}

// better says whether a point serves the file's aim better than another. Both meet its constraints.
func better(n *spec.Network, p, than Point) bool {
	switch {
	case n.Highest:
		return p.Anonymity > than.Anonymity
	case n.AutoCover && n.MaxPrice == 0:
		return p.Price < than.Price
	}
	return p.SumRate > than.SumRate
}

// climb returns the least height at which a figure that rises has reached its goal, or the top.
// Between two rungs the figure is taken more closely.
func (l ladder) climb(whole bool, reached func(options []law.Option, closely bool) bool) float64 {
	rung := sort.Search(len(l)-1, func(i int) bool { return reached(l.at(float64(i)), false) })
	for rung < len(l)-1 && !reached(l.at(float64(rung)), true) {
		rung++
	}
	if whole || rung == 0 {
		return float64(rung)
	}
	return float64(rung-1) + float64(1+sort.Search(footholds-1, func(i int) bool { return reached(l.at(float64(rung-1)+float64(i+1)/footholds), true) }))/footholds
}

// search returns the best strategy on any ladder, and fills in the plan's family and curve.
func (d *drawer) search(plan *Plan, scope Scope) (best []law.Option, err error) {
	const rough, fine, compared = 0.005, 0.001, 60
	n, chosen, cheapest := d.network, Point{}, math.Inf(1)
	pointOf := func(options []law.Option) (p Point) {
		var outcomes []*predict.Outcome
		if err == nil {
			outcomes, err = d.sample(options, searching, compared)
		}
		p, _, _ = meansOf(outcomes)
		return p
	}
	ladders, family := d.ladders()
	plan.Drawn.Family = family
	top := ladders[0].at(float64(len(ladders[0]) - 1))
	if highest, _ := d.anonymity(top, searching, fine); highest.interval().High < n.Anonymity-rounding && d.ctx.Err() == nil {
		return nil, unreachable(n, highest.mean)
	}
	for _, l := range ladders {
		var height float64
		if n.Highest {
			height = l.climb(false, func(options []law.Option, _ bool) bool { return pointOf(options).Price > n.MaxPrice })
			if pointOf(l.at(height)).Price > n.MaxPrice {
				height = max(height-1.0/footholds, 0)
			}
		} else {
			// The aim is high enough for the figure that is reported to reach the file's too.
			height = l.climb(n.Strategy == spec.Deterministic, func(options []law.Option, closely bool) bool {
				precision, errors := rough, 0.0
				if closely {
					precision, errors = fine, 3
				}
				alpha, _ := d.anonymity(options, searching, precision)
				return alpha.mean-errors*alpha.error >= n.Anonymity-rounding
			})
		}
		point := pointOf(l.at(height))
		alpha, _ := d.anonymity(l.at(height), searching, rough)
		point.Anonymity, cheapest = alpha.mean, min(cheapest, point.Price)
		if (n.MaxPrice == 0 || point.Price <= n.MaxPrice) && (best == nil || better(n, point, chosen)) {
			best, chosen = l.at(height), point
		}
	}
	if l := ladders[0]; n.AutoCover && scope == Compared {
		plan.Curves = &Curves{}
		for rung := 0; rung < len(l); rung += max(1, min(len(l)/8, len(l)-1-rung)) {
			point := pointOf(l.at(float64(rung)))
			alpha, _ := d.anonymity(l.at(float64(rung)), searching, rough)
			point.Anonymity = alpha.mean
			plan.Curves.Auto = append(plan.Curves.Auto, point)
		}
	}
	if err == nil && best == nil {
		err = tooDear(n, cheapest)
	}
	return best, err
}
