package optimize

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/planner/progress"
)

// pricing is the solver for cover: auto and for max_price.
//
// A price is a ratio, so it goes by Dinkelbach's method: a strategy is the cheapest if no other has a higher
// utility when a delivered cell is worth that strategy's own price, in cells on the air.
type pricing struct {
	*table
	sandwich
	// start has the best sum-rate or delay, whatever its price.
	start       *mixture
	startProven bool
	// columns is nil unless the cover is chosen too.
	columns *columnGeneration
	scope   Scope
	// proven says whether the latest refinement has shown that nothing is much better.
	proven bool
}

// newPricing begins with the corners of a tradeoff. The meter is only asked whether to stop.
func newPricing(from *tradeoff, scope Scope, meter progress.Meter) *pricing {
	t := from.table
	choices := t.choices(objectiveOf(t.network))
	p := &pricing{table: t, scope: scope, startProven: from.proven}
	p.sandwich = sandwich{maximize: blahutArimoto{t, choices}.maximize, tolerance: ProvenWithin / 2}
	p.pool = append([]*mixture{from.best}, from.corners...)
	safest := t.fixed(len(t.sets) - 1)
	if safest.feasible {
		p.pool = append(p.pool, safest)
	}
	if t.network.AutoCover {
		p.columns = newColumnGeneration(t, choices, meter)
		p.maximize = p.columns.maximize
		p.resumes = p.complete()
		bare := []*mixture{p.columns.withoutCover(from.best), p.columns.withoutCover(p.pool[len(p.pool)-1])}
		for i, m := range p.pool {
			p.pool[i] = p.columns.withoutUselessCover(m)
		}
		p.pool = append(p.pool, bare...)
	}
	p.start = p.pool[0]
	return p
}

// complete reports whether the table has all the options that the file allows, which a proof needs.
func (p *pricing) complete() bool { return p.everyOption || p.network.Strategy == "" }

// atPrice returns the utility that is zero for the strategies with a given price.
func atPrice(price float64) utility { return utility{rate: price, air: 1} }

func (p *pricing) solve(meter progress.Meter) (*Solution, error) {
	find := func(meter progress.Meter) (*mixture, error) { return p.bestAt(p.network.Anonymity, meter) }
	if p.network.Highest {
		find = p.mostAnonymous
	}
	if p.start.sumRate == 0 && p.network.MaxPrice > 0 {
		return nil, &Shortfall{MaxPrice, math.Inf(1)}
	}
	best, err := find(meter)
	if err != nil {
		return nil, err
	}
	p.pool = append(p.pool, best)
	return p.solution(best, p.proven), nil
}

// improve refines the pool at one point.
func (p *pricing) improve(next aim, meter progress.Meter) error {
	_, err := p.refine(next, p.effort().priceSteps, meter)
	p.proven = p.complete() && p.proves(next())
	return err
}

// bestAt returns the best strategy with an anonymity. Without max_price that is the cheapest, unless the objective
// is latency. Otherwise it has the best sum-rate or delay within max_price.
func (p *pricing) bestAt(anonymity float64, meter progress.Meter) (*mixture, error) {
	n := p.network
	if !n.Highest && (n.MaxPrice > 0 || n.MinimizesDelay()) {
		best, err := p.atAnyPrice(meter.Nth(0, 3))
		if err != nil || !overPrice(n, best.price()) {
			return best, err
		}
	}
	if n.MaxPrice == 0 {
		return p.cheapest(anonymity, meter)
	}
	cheapest, err := p.cheapest(anonymity, meter.Nth(1, 3))
	if err != nil {
		return nil, err
	}
	if overPrice(n, cheapest.price()) {
		return nil, &Shortfall{MaxPrice, cheapest.price()}
	}
	return p.withinPrice(cheapest, anonymity, meter.Nth(2, 3))
}

// atAnyPrice returns a strategy with the best sum-rate or delay for the file's anonymity. Cover adds no delay,
// so many strategies may have the least. It takes the cheapest of those.
func (p *pricing) atAnyPrice(meter progress.Meter) (*mixture, error) {
	n := p.network
	if !n.MinimizesDelay() || !n.AutoCover {
		p.proven = p.startProven
		return p.start, nil
	}
	u := p.favouring(p.start, 1/ProvenWithin)
	err := p.improve(func() (utility, float64) { return u, n.Anonymity }, meter)
	best := p.reaching(p.hull(u), n.Anonymity)
	p.proven = p.startProven && best.meanDelay <= (1+ProvenWithin)*p.start.meanDelay
	return best, err
}

// favouring returns the utility of a strategy's price, plus the file's objective. With a weight
// of 1, all of the sum-rate or of the longest delay counts as much as all that the strategy puts on the air.
func (p *pricing) favouring(m *mixture, weight float64) utility {
	u := atPrice(finitePrice(m.figures))
	if !p.network.MinimizesDelay() {
		u.rate *= 1 + weight
		return u
	}
	longest := p.linkDelay + 1e-6 // seconds, in case nothing delays a cell
	for _, load := range p.loads {
		longest = max(longest, load.MeanDelay+p.linkDelay)
	}
	u.delay = weight * m.onAir / longest
	return u
}

// finitePrice stays a number if nothing is delivered.
func finitePrice(f figures) float64 { return f.onAir / max(f.sumRate, negligibleShare) }

// leastPrice returns the utility of the least price of an anonymity within the pool.
func (p *pricing) leastPrice(anonymity float64) utility {
	const mostSteps = 8 // of Newton's method on a function with a few straight pieces
	price := 1.0
	for range mostSteps {
		next := finitePrice(p.hull(atPrice(price)).at(anonymity))
		if next == price {
			break
		}
		price = next
	}
	return atPrice(price)
}

func (p *pricing) cheapest(anonymity float64, meter progress.Meter) (*mixture, error) {
	err := p.improve(func() (utility, float64) { return p.leastPrice(anonymity), anonymity }, meter)
	return p.reaching(p.hull(p.leastPrice(anonymity)), anonymity), err
}

// withinPrice spends what max_price leaves beyond the cheapest strategy. The more weight the objective gets,
// the higher the price, so a bisection finds the weight at which that passes max_price.
func (p *pricing) withinPrice(cheapest *mixture, anonymity float64, meter progress.Meter) (*mixture, error) {
	bracket := func() (within, beyond utility) {
		const heaviest, halvings = 1e4, 30
		low, high := Rounding, float64(heaviest)
		for range halvings {
			middle := math.Sqrt(low * high)
			if overPrice(p.network, p.hull(p.favouring(cheapest, middle)).at(anonymity).price()) {
				high = middle
			} else {
				low = middle
			}
		}
		return p.favouring(cheapest, low), p.favouring(cheapest, high)
	}
	err := p.improve(func() (utility, float64) {
		_, beyond := bracket()
		return beyond, anonymity
	}, meter)
	within, beyond := bracket()
	ends := chord{p.reaching(p.hull(within), anonymity), p.reaching(p.hull(beyond), anonymity)}
	if overPrice(p.network, ends.from.price()) {
		ends = chord{cheapest, ends.from}
	}
	return p.spend(ends), err
}

// spend goes as far along a chord as max_price allows. It allows the start.
func (p *pricing) spend(c chord) *mixture {
	spare := atPrice((1 - Rounding) * p.network.MaxPrice)
	atStart, atEnd := spare.of(c.from.figures), spare.of(c.to.figures)
	switch {
	case atEnd >= 0:
		return c.to
	case atStart <= 0:
		return c.from
	}
	return p.blend(c, atStart/(atStart-atEnd))
}

// mostAnonymous returns the strategy with the highest anonymity within max_price.
func (p *pricing) mostAnonymous(meter progress.Meter) (*mixture, error) {
	u := atPrice(p.network.MaxPrice)
	// crossing returns the chord on which the utility falls below zero, or else the corner that is nearest to that.
	crossing := func() chord {
		h := p.hull(u)
		i := slices.IndexFunc(h.corners, func(m *mixture) bool { return u.of(m.figures) < 0 })
		if i < 0 {
			return chord{h.last(), h.last()}
		}
		return chord{h.corners[max(i-1, 0)], h.corners[i]}
	}
	err := p.improve(func() (utility, float64) {
		c := crossing()
		if c.from == c.to {
			return u, c.from.anonymity
		}
		return u, c.from.anonymity + u.of(c.from.figures)/c.multiplier(u)
	}, meter.Nth(0, 2))
	if err != nil {
		return nil, err
	}
	c := crossing()
	switch {
	case c.from != c.to:
		return p.spend(c), nil
	case u.of(c.from.figures) < 0:
		return p.bestAt(0, meter.Nth(1, 2))
	}
	return p.bestAt(c.from.anonymity, meter.Nth(1, 2))
}

// curve returns the least price that was found for each anonymity.
func (p *pricing) curve(meter progress.Meter) ([]Point, error) {
	// A curve is for the eye. It needs neither proofs, nor the strategies' rows, which are nearly all the memory.
	const coarser, samples = 10, 50
	for i, m := range p.pool {
		p.pool[i] = &mixture{figures: m.figures}
	}
	p.maximize = func(u utility, multiplier float64) (*mixture, float64) {
		m, bound := p.columns.maximize(u, multiplier)
		return &mixture{figures: m.figures}, bound
	}
	p.resumes = false
	p.columns.tolerance *= coarser
	if p.scope == Compared {
		// The cheap end comes first, since the rest is refined only between strategies that are known.
		steps := p.effort().priceSteps / 2
		taken, err := p.refine(func() (utility, float64) { return p.leastPrice(0), 0 }, min(2, steps/2), meter.Part(0, 0))
		if err != nil {
			return nil, err
		}
		_, err = p.refine(p.widest(p.leastPrice), steps-taken, meter)
		if err != nil {
			return nil, err
		}
	}
	cheapest := p.hull(p.leastPrice(0))
	lowest, highest := cheapest.corners[0].anonymity, cheapest.last().anonymity
	anonymities := floats.Span(make([]float64, samples), lowest, highest)
	for _, m := range p.pool {
		if m.anonymity > lowest {
			anonymities = append(anonymities, m.anonymity)
		}
	}
	slices.Sort(anonymities)
	var curve []Point
	for _, anonymity := range slices.Compact(anonymities) {
		point := p.hull(p.leastPrice(anonymity)).at(anonymity).point()
		point.Anonymity = anonymity
		curve = append(curve, point)
	}
	return curve, nil
}
