package plan

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"sort"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/veilhop/veilhop/internal/model/lasting"
	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/prior"
	"github.com/veilhop/veilhop/internal/model/refusal"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/optimize"
	"github.com/veilhop/veilhop/internal/planner/predict"
)

// A lifeSearch looks for the cheapest strategy that hides the lasting pair to the end of its life. Cover that is drawn anew in each
// session does not, since the nodes that are never silent stand out. So it tries two kinds: the same covert relays and cover in every
// session, and cover that belongs to each flow.
type lifeSearch struct {
	*Planner
	network *spec.Network
}

// A defence is a strategy with what it leaves of the lasting pair.
type defence struct {
	strategy law.Strategy
	curve    *lasting.Curve
	worst    *Worst
}

// roughLife is the effort that tells one fixed choice from the next.
const roughLife = 0.2

func (s lifeSearch) try(strategy law.Strategy, effort float64) defence {
	curve, worst := assessLife(s.network, strategy, effort)
	return defence{strategy, curve, worst}
}

// excess is how far the whole interval is above the file's anonymity.
func (s lifeSearch) excess(d defence) float64 { return d.curve.Last().Low - s.network.Anonymity }

func only(choice topology.Choice) law.Strategy {
	return law.Strategy{{{Choice: choice, Probability: 1}}}
}

func (p *Planner) solveLasting(network *spec.Network) (solved, error) {
	if network.Highest {
		return solved{}, &refusal.Error{Message: "with lasting, max_price needs an anonymity to go with it; add, for example, anonymity: 0.8", Key: "max_price", Asked: refusal.Number(network.MaxPrice)}
	}
	s := lifeSearch{p, network}
	best, err := s.fixed()
	if err != nil {
		return solved{}, err
	}
	if s.mayOwnCover() && !best.strategy[0][0].Cover.Empty() {
		own, err := s.own(s.onAir(best.strategy))
		if err != nil {
			return solved{}, err
		}
		if own.strategy != nil {
			best = own
		}
	}
	return s.solution(best)
}

// chain returns the fixed choices that the file allows: more and more of the busiest relays covert, and then cover from the busiest nodes.
func (s lifeSearch) chain() []topology.Choice {
	n := s.network
	choice := topology.Choice{Covert: n.Covert}
	if !n.AutoCover {
		choice.Cover = n.Cover
	}
	chain := []topology.Choice{choice}
	for _, id := range busiest(n, n.Relays(), (*topology.Session).Relays) {
		if n.Strategy != "" {
			choice.Covert.Add(id)
			chain = append(chain, choice)
		}
	}
	for _, id := range busiest(n, n.Cover.Without(choice.Cover), (*topology.Session).Senders) {
		choice.Cover.Add(id)
		chain = append(chain, choice)
	}
	return chain
}

// busiest returns those of some nodes that the prior uses, the busiest first.
func busiest(n *spec.Network, nodes topology.Set, uses func(*topology.Session) topology.Set) []topology.ID {
	use := make([]float64, len(n.Nodes))
	for entry, share := range n.Prior.Shares() {
		for _, id := range uses(&n.Prior.Entries()[entry]).Members() {
			use[id] += share
		}
	}
	order := slices.DeleteFunc(nodes.Members(), func(id topology.ID) bool { return use[id] == 0 })
	slices.SortStableFunc(order, func(a, b topology.ID) int { return cmp.Compare(use[b], use[a]) })
	return order
}

// fixed returns the first choice of the chain that is enough.
func (s lifeSearch) fixed() (defence, error) {
	chain, target := s.chain(), s.network.Anonymity
	first := sort.Search(len(chain)-1, func(i int) bool {
		return target == 0 || s.meter.Err() != nil || s.try(only(chain[i]), roughLife).curve.Last().Alpha >= target
	})
	for i := first; ; i++ {
		d := s.try(only(chain[i]), 1)
		err := s.meter.Part(0, solvedShare).Step(1, 3)
		switch last := i == len(chain)-1; {
		case err != nil, s.excess(d) >= 0, last && d.curve.Last().Alpha >= target:
			return d, err
		case last:
			return d, &optimize.Shortfall{Bound: optimize.Anonymity, Reached: d.curve.Last().Alpha}
		}
	}
}

func (s lifeSearch) mayOwnCover() bool {
	n := s.network
	return n.AutoCover && !hasCorrupt(n) && safestChoice(n).Covert == n.Relays()
}

// own gives each flow the cheapest cover for some α in a network of that one flow. The other flows hide it further, the
// more the shorter its life, so it looks for the least such α that is enough. The strategy is nil if it finds none that puts
// fewer cells on the air than the given number. With many flows, their covers together soon take in every node.
func (s lifeSearch) own(toBeat float64) (best defence, err error) {
	const halvings, mostVariants = 5, 20_000
	if len(s.network.Prior.Entries()) > mostVariants/4 {
		return best, nil
	}
	rowsFor := s.loneStrategies()
	var dearest law.Strategy
	affordable := 0.0
	for step := 1; step <= halvings; step++ {
		alpha := affordable + math.Ldexp(1, -step)
		rows, err := rowsFor(alpha)
		if err != nil {
			return best, err
		}
		if s.onAir(rows) < toBeat {
			affordable, dearest = alpha, rows
		}
	}
	if dearest == nil || casesIn(s.network, dearest) > mostVariants || s.try(dearest, roughLife).curve.Last().High < s.network.Anonymity {
		return best, nil
	}
	reached := s.try(dearest, 1)
	if s.excess(reached) < 0 {
		return best, nil
	}
	best = reached
	err = firstRoot(affordable, s.excess(reached), func(alpha float64) (float64, error) {
		rows, err := rowsFor(alpha)
		if err != nil {
			return 0, err
		}
		d := s.try(rows, 1)
		if s.excess(d) >= 0 {
			best = d
		}
		return s.excess(d), nil
	}, s.meter.Part(solvedShare/3, solvedShare))
	return best, err
}

// loneStrategies returns what gives the cheapest cover for an α, in a network whose one flow is the lasting one.
func (s lifeSearch) loneStrategies() func(alpha float64) (law.Strategy, error) {
	const someEpochs = 40_000 // since cover changes no rate
	alone := fixedAt(s.network, safestChoice(s.network))
	alone.AutoCover, alone.MaxPrice, alone.MaxLoss = true, 0, 0
	entries := slices.Clone(s.network.Prior.Entries())
	for e, share := range s.network.Prior.Shares() {
		entries[e].Probability = share / float64(s.network.Prior.Size())
	}
	alone.Prior = prior.NewList(entries)
	predictor := predict.New(alone)
	predictor.Limit(someEpochs)
	return func(alpha float64) (law.Strategy, error) {
		alone.Anonymity = alpha
		solution, err := optimize.Solve(alone, predictor, Chosen, s.meter.Part(0, 0))
		if err != nil {
			return nil, err
		}
		rows := make(law.Strategy, len(entries))
		for e := range rows {
			for _, option := range solution.Strategy.Options([]int{e}) {
				option.Covert = alone.Covert
				rows[e] = append(rows[e], option)
			}
		}
		return rows, nil
	}
}

// onAir returns the mean cells per second of a strategy with every relay covert, in which a node sends at its rate or not at all.
func (s lifeSearch) onAir(strategy law.Strategy) (mean float64) {
	const draws = 4000
	for i := range uint64(draws) {
		rng := rand.New(rand.NewPCG(9, i))
		d := strategy.DrawFor(s.network.Prior.Draw(rng), rng)
		for _, id := range s.network.Session(d.Entries).Senders().Union(d.Cover).Members() {
			mean += s.network.Nodes[id].Rate / draws
		}
	}
	return mean
}

// solution adds the rates.
func (s lifeSearch) solution(d defence) (solved, error) {
	n, choice := s.network, d.strategy[0][0].Choice
	family := "the same covert relays and cover in every session, the busiest first"
	if d.strategy.IsOwnCover(n.Prior) {
		choice.Cover, family = topology.Set{}, "every relay covert, and cover that belongs to each flow and lasts as long"
	}
	fixed := fixedAt(n, choice)
	fixed.MaxPrice = 0
	solution, err := optimize.Solve(fixed, s.For(fixed), Chosen, s.meter.Part(0, 0))
	if err != nil {
		return solved{}, err
	}
	solution.Strategy, solution.Sample.Family, solution.Sample.Law = d.strategy, family, law.New(n, d.strategy)
	if d.strategy.IsOwnCover(n.Prior) {
		s.addOwnCover(solution)
	}
	err = checkPrice(n, solution)
	if err != nil {
		return solved{}, err
	}
	assessed := assessOneSession(n, d.strategy)
	assessed.Lasting, assessed.Worst = d.curve, d.worst
	return withAssessment(solution, assessed, n.Secret), nil
}

// addOwnCover draws it for the sessions of a sample, and prices them anew.
func (s lifeSearch) addOwnCover(solution *optimize.Solution) {
	outcomes, rng := solution.Sample.Outcomes[0], rand.New(rand.NewPCG(10, 10))
	var onAir, sumRates []float64
	for i, o := range outcomes {
		d := solution.Strategy.DrawFor(o.Entries, rng)
		outcomes[i] = o.WithCover(s.network.Graph, d.Cover)
		outcomes[i].Own = d.Own
		onAir, sumRates = append(onAir, outcomes[i].OnAir), append(sumRates, o.SumRate)
	}
	solution.Price = floats.Sum(onAir) / floats.Sum(sumRates)
	floats.AddScaled(onAir, -solution.Price, sumRates) // the delta method gives the error of a ratio
	margin := 1.96 * stat.StdDev(onAir, nil) / stat.Mean(sumRates, nil) / math.Sqrt(float64(len(outcomes)))
	solution.Sample.Price = Interval{Low: solution.Price - margin, High: solution.Price + margin}
}
