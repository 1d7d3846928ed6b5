package optimize

import (
	"errors"
	"math"
	"slices"
	"sort"

	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/predict"
	"github.com/veilhop/veilhop/internal/planner/progress"
)

// exactSolvers sets up those of a listed prior.
func (p problem) exactSolvers(meter progress.Meter) (*solvers, error) {
	n := p.network
	if n.Anonymity > 0 && allCovertIsSafest(n) { // which spares a large network its table
		highest := anonymityOfSafestSet(n)
		if highest < n.Anonymity {
			return nil, &Shortfall{Anonymity, highest}
		}
	}
	t, compared, err := p.table(meter.Nth(0, 2))
	if err != nil {
		return nil, err
	}
	all := &solvers{}
	var feasible []*mixture
	var given *mixture
	for i, covert := range t.sets {
		m := t.fixed(i)
		if covert == n.Covert {
			given = m
		}
		if m.feasible {
			feasible = append(feasible, m)
			all.sets = append(all.sets, FixedSet{covert, m.point()})
		}
	}
	// start is the best strategy of the file's kind, with the file's cover and at any price.
	var start *tradeoff
	switch {
	case n.Strategy == "" && !given.feasible:
		return nil, &Shortfall{MaxLoss, t.leastMaxLossOf(given)}
	case n.Strategy == "" && given.anonymity < n.Anonymity:
		return nil, &Shortfall{Anonymity, given.anonymity}
	case n.Strategy == "":
		start = newGiven(t, given)
	}
	if compared {
		timeShared, randomized, err := t.trace(feasible, meter.Nth(1, 2))
		if err != nil {
			return nil, err
		}
		deterministic := newDeterministic(t, feasible)
		all.deterministic, all.timeShared, all.randomized = deterministic, timeShared, randomized
		switch n.Strategy {
		case spec.Deterministic:
			start = deterministic
		case spec.TimeShared:
			start = timeShared
		case spec.Randomized:
			start = randomized
		}
	}
	if start.best == nil {
		return nil, t.shortfall()
	}
	all.own = start
	if n.AutoCover || n.MaxPrice > 0 && n.Strategy != "" {
		all.own = newPricing(start, p.scope, meter)
	}
	if n.AutoCover {
		all.autoCover, all.randomized = all.own, start
	}
	return all, nil
}

// table returns the one that the file and the scope need. Compared is unset if it has only the file's own set.
func (p problem) table(meter progress.Meter) (t *table, compared bool, err error) {
	n := p.network
	if n.Strategy != "" {
		t, err = p.tabulateWidest(meter)
		return t, true, err
	}
	if p.scope == Compared && isSmall(n) && !n.AutoCover {
		t, err = p.tabulateWidest(meter)
		tooLarge := errors.Is(err, predict.ErrSimulations) || err == nil && !t.everySet
		if !tooLarge {
			return t, true, err
		}
	}
	t, err = p.tabulate(spaceOf(n, n.Covert), meter)
	return t, false, err
}

// allCovertIsSafest reports whether no strategy hides more than making every relay covert. That shows only which
// nodes transmit, as any look does. But it puts more flows into one lane, where a corrupt node notices them.
func allCovertIsSafest(network *spec.Network) bool { return network.Adversary.Corrupt.Empty() }

// safestSet returns the most covert relays that the file allows.
func safestSet(network *spec.Network) topology.Set {
	if network.Strategy == "" {
		return network.Covert
	}
	return network.Relays()
}

func anonymityOfSafestSet(network *spec.Network) float64 {
	observer := network.Observer()
	safest := topology.Choice{Covert: safestSet(network), Cover: network.Cover}
	looks := map[string]int32{}
	sessions, secret := network.Prior.Entries(), secretOf(network)
	var hidden equivocation
	var joint []float64 // by look, with one value of the secret
	var shown []int32
	for _, rivals := range secret.values {
		shown = shown[:0]
		for _, s := range rivals {
			look := observer.Look(&sessions[s], safest)
			key := look.Key()
			number, known := looks[key]
			if !known {
				number = int32(len(looks))
				looks[key] = number
				joint = append(joint, 0)
			}
			joint[number] += sessions[s].Probability
			shown = append(shown, number)
		}
		for _, number := range shown {
			hidden.add(number, joint[number])
			joint[number] = 0
		}
	}
	return law.Share(hidden.take(), secret.entropy)
}

// shortfall says why no strategy of the file's kind has its anonymity.
func (t *table) shortfall() *Shortfall {
	highest := t.highestWithin(math.MaxFloat64)
	if highest >= 0 && highest < t.network.Anonymity {
		return &Shortfall{Anonymity, highest}
	}
	losses := []float64{math.Inf(1)}
	for _, load := range t.loads {
		if load.LeastMaxLoss > t.maxLoss {
			losses = append(losses, load.LeastMaxLoss)
		}
	}
	slices.Sort(losses)
	losses = slices.Compact(losses)
	least := sort.Search(len(losses)-1, func(i int) bool { return t.highestWithin(losses[i]) >= t.network.Anonymity })
	return &Shortfall{MaxLoss, losses[least]}
}

// highestWithin returns the anonymity that the file's kind of strategy reaches with another max_loss, or -1 if there is no strategy.
func (t *table) highestWithin(maxLoss float64) float64 {
	relaxed := *t
	relaxed.maxLoss = maxLoss
	var candidates []*mixture
	for set := range t.sets {
		candidates = append(candidates, relaxed.fixed(set))
	}
	choices := relaxed.choices(objectiveOf(t.network))
	if t.network.Strategy == spec.Randomized && choices != nil {
		safest, _ := relaxed.safest(choices)
		candidates = append(candidates, safest...)
	}
	highest := -1.0
	for _, m := range candidates {
		if m.feasible {
			highest = max(highest, m.anonymity)
		}
	}
	return highest
}

func (t *table) leastMaxLossOf(m *mixture) (least float64) {
	for _, row := range m.rows {
		for _, w := range row {
			least = max(least, t.loads[w.load].LeastMaxLoss)
		}
	}
	return least
}
