package plan

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// An economy trades cells on the air for anonymity and sum-rate. A price is a ratio, so it goes by
// Dinkelbach's method: a strategy is the cheapest if, with its own price as the rate of exchange, no other is worth more.
type economy struct {
	*Planner
	*table
	// pool holds all that were found. Solve takes the table's present exchange.
	pool  []*mixture
	solve solver
	// proven is set if the latest refinement has shown that nothing is much better.
	proven bool
}

// corners returns those of the pool at an exchange, which it leaves in the table.
func (e *economy) corners(exchange float64) []*mixture {
	e.exchange = exchange
	for _, m := range e.pool {
		m.worth = e.value(m.SumRate, m.air)
	}
	return hull(e.pool)
}

// around returns the corners on either side of an anonymity, and the share of the second that gives it.
func around(corners []*mixture, anonymity float64) (a, b *mixture, share float64) {
	i := reaching(corners, anonymity)
	if i < 0 {
		i = len(corners) - 1
	}
	if a, b = corners[max(i-1, 0)], corners[i]; a == b {
		return a, b, 0
	}
	return a, b, min((anonymity-a.Anonymity)/(b.Anonymity-a.Anonymity), 1)
}

// priceAt returns that of the strategy which is worth most at an anonymity.
func (e *economy) priceAt(exchange, anonymity float64) float64 {
	a, b, share := around(e.corners(exchange), anonymity)
	return (a.air + share*(b.air-a.air)) / max(a.SumRate+share*(b.SumRate-a.SumRate), 1e-9)
}

// least returns the least price of an anonymity within the pool.
func (e *economy) least(anonymity float64) float64 {
	price := 1.0
	for range 8 {
		price = e.priceAt(price, anonymity)
	}
	return price
}

// refine improves the pool around the point that aim names, for at most so many steps.
func (e *economy) refine(steps int, aim func() (exchange, anonymity float64)) error {
	// No strategy lies above the tangent at a solution, and the solver's bound proves it.
	type tangent struct {
		*mixture
		slope, exchange, slack float64
	}
	var tangents []tangent
	for step := 0; ; step++ {
		exchange, anonymity := aim()
		a, b, share := around(e.corners(exchange), anonymity)
		worth, air, room := a.worth+share*(b.worth-a.worth), a.air+share*(b.air-a.air), math.Inf(1)
		e.proven = false
		for _, t := range tangents {
			if above := t.worth + (t.Anonymity-anonymity)*e.entropy*math.Ln2/t.slope - worth; math.Abs(t.exchange/exchange-1) < 0.05 {
				room, e.proven = min(room, above), e.proven || e.everyOption && math.Abs(t.exchange/exchange-1) < 0.005 && above+t.slack < provenWithin*air
			}
		}
		if step == steps || e.proven || room < provenWithin/2*air && (!e.everyOption || math.IsInf(tangents[len(tangents)-1].slack, 1)) {
			return nil
		} else if err := e.step("lowering the price", step, steps); err != nil {
			return err
		}
		slope := math.Inf(1)
		if a != b {
			slope = e.entropy * math.Ln2 / price(a, b)
		}
		m, most := e.solve(slope)
		slack := (most+(1-m.Anonymity)*e.entropy*math.Ln2)/slope - m.worth
		if math.IsNaN(slack) {
			slack = math.Inf(1)
		}
		tangents, e.pool = append(tangents, tangent{m, slope, exchange, slack}), append(e.pool, m)
	}
}

// economize finds the plan with cover: auto, or within max_price. Quickest has the highest
// sum-rate for the required anonymity, and seeds are other strategies, all with the file's cover.
func (p *Planner) economize(t *table, plan *Plan, quickest *mixture, seeds []*mixture, scope Scope) (chosen *mixture, err error) {
	n, choices, steps := p.network, t.choices(), 20
	e := &economy{Planner: p, table: t, pool: append([]*mixture{quickest}, seeds...), solve: func(slope float64) (*mixture, float64) { return t.blahutArimoto(choices, slope) }}
	if t.size > maxOptions {
		steps = 8
	}
	var c *coverer
	if n.AutoCover {
		c = newCoverer(p.ctx, t, choices)
		for i, m := range e.pool {
			e.pool[i] = c.trim(m)
		}
		e.pool, e.solve = append(e.pool, c.bare(quickest), c.bare(e.pool[len(e.pool)-1])), c.solve
	}
	switch quickest = e.pool[0]; {
	case n.Highest:
		chosen, err = e.highest(steps)
	case quickest.Price <= n.MaxPrice:
		chosen, e.proven = quickest, plan.Proven
	default:
		chosen, err = e.cheapest(steps, n.Anonymity)
	}
	if plan.Proven = e.proven; err != nil || !n.AutoCover {
		return chosen, err
	}
	e.pool, plan.Curves = append(e.pool, chosen), cmp.Or(plan.Curves, &Curves{})
	for i, m := range e.pool {
		e.pool[i] = m.outline()
	}
	e.solve = func(slope float64) (*mixture, float64) {
		m, most := c.solve(slope)
		return m.outline(), most
	}
	c.settled *= 10 // a curve is for the eye
	plan.Curves.Auto, err = e.curve(steps/4, scope)
	return chosen, err
}

// outline returns m without its options, which are nearly all of its memory. That is enough for a curve.
func (m *mixture) outline() *mixture {
	bare := *m
	bare.q = nil
	return &bare
}

// cheapest returns the least price for an anonymity, or with max_price the highest sum-rate within that.
func (e *economy) cheapest(steps int, anonymity float64) (*mixture, error) {
	n := e.table.network
	if err := e.refine(steps, func() (float64, float64) { return e.least(anonymity), anonymity }); err != nil {
		return nil, err
	}
	cheapest := e.share(e.corners(e.least(anonymity)), anonymity)
	if n.MaxPrice == 0 {
		return cheapest, nil
	} else if cheapest.Price > n.MaxPrice {
		return nil, tooDear(n, cheapest.Price)
	}
	// The dearer a delivered cell, the higher both the sum-rate and the price.
	var low, high float64
	bracket := func() (float64, float64) {
		low, high = cheapest.Price, 1e4*n.MaxPrice
		for range 30 {
			if middle := math.Sqrt(low * high); e.priceAt(middle, anonymity) <= n.MaxPrice {
				low = middle
			} else {
				high = middle
			}
		}
		return high, anonymity
	}
	err := e.refine(steps, bracket)
	bracket()
	within, beyond := e.share(e.corners(low), anonymity), e.share(e.corners(high), anonymity)
	if within.Price > n.MaxPrice {
		within, beyond = cheapest, within
	}
	return e.spend(within, beyond), err
}

// spend returns the blend with as much of b as max_price allows. It allows a.
func (e *economy) spend(a, b *mixture) *mixture {
	excess := func(m *mixture) float64 { return m.air - (1-rounding)*e.table.network.MaxPrice*m.SumRate }
	if excess(b) <= 0 {
		return b
	}
	return e.blend(a, b, max(0, excess(a)/(excess(a)-excess(b))))
}

// highest returns the most anonymity within max_price.
func (e *economy) highest(steps int) (*mixture, error) {
	n := e.table.network
	// At that exchange, a strategy is within the price if it is worth the ceiling.
	crossing := func() (a, b *mixture) {
		corners := e.corners(n.MaxPrice)
		i := slices.IndexFunc(corners, func(m *mixture) bool { return m.worth < e.ceiling })
		if i < 0 {
			return corners[len(corners)-1], corners[len(corners)-1]
		}
		return corners[max(i-1, 0)], corners[i]
	}
	if err := e.refine(steps, func() (float64, float64) {
		a, b := crossing()
		if a == b {
			return n.MaxPrice, a.Anonymity
		}
		return n.MaxPrice, a.Anonymity + (a.worth-e.ceiling)/price(a, b)
	}); err != nil {
		return nil, err
	}
	switch a, b := crossing(); {
	case a != b:
		return e.spend(a, b), nil
	case a.worth < e.ceiling:
		return e.cheapest(steps, 0)
	default:
		return e.cheapest(steps, a.Anonymity)
	}
}

// curve returns the least price that was found for each anonymity.
func (e *economy) curve(steps int, scope Scope) (curve []Point, err error) {
	const samples = 50
	low, high := e.corners(e.least(0))[0].Anonymity, slices.MaxFunc(e.pool, func(a, b *mixture) int { return cmp.Compare(a.Anonymity, b.Anonymity) }).Anonymity
	for step := 0; step < 2*steps && scope == Compared && err == nil; step++ {
		anonymity := low + (high-low)*math.Mod(0.5+float64(step)*(math.Phi-1), 1) // spread evenly, however many there are
		err = e.refine(1, func() (float64, float64) { return e.least(anonymity), anonymity })
	}
	all := floats.Span(make([]float64, samples), low, high)
	for _, m := range e.pool {
		if m.Anonymity > low {
			all = append(all, m.Anonymity)
		}
	}
	slices.Sort(all)
	for _, anonymity := range slices.Compact(all) {
		price := e.least(anonymity)
		a, b, share := around(e.corners(price), anonymity)
		curve = append(curve, Point{anonymity, a.SumRate + share*(b.SumRate-a.SumRate), a.MeanDelay + share*(b.MeanDelay-a.MeanDelay), price, false})
	}
	return curve, err
}
