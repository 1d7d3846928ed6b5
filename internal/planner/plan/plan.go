// Package plan finds the covert relays that give the highest sum-rate, or the least
// delay, for a required anonymity. It predicts what each relay and flow will do, and
// what the strategy gives away.
package plan

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/prior"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/predict"
)

// A FixedSet is what a covert set achieves when every session uses it.
type FixedSet struct {
	Covert topology.Set
	Point
}

// Curves are the corners of R(α) for the three strategies, by rising anonymity.
// Deterministic is a staircase; between the others' corners the curve is straight.
type Curves struct {
	Deterministic []Point `json:"deterministic"`
	TimeShared    []Point `json:"time_shared"`
	Randomized    []Point `json:"randomized"`
	// Auto is the least price for each anonymity, with cover: auto. The others are then for cover: all.
	Auto []Point `json:"auto_cover,omitempty"`
}

// A Plan is the strategy that a network file asks for, and what it achieves.
type Plan struct {
	Point
	Strategy law.Strategy
	// Sets has the fixed sets that were compared, and else the given one.
	Sets []FixedSet
	// Curves is nil unless the sets were compared.
	Curves *Curves
	// Proven is set if no strategy of the required kind is better by more than
	// provenWithin, given the predicted rates. It is false for a fixed set.
	Proven bool
	// Drawn is nil for a listed prior.
	Drawn *Drawn
}

// Scope says how much of the trade-off a plan covers.
type Scope int

const (
	// Chosen compares covert sets only if the strategy needs that.
	Chosen Scope = iota
	// Compared also compares them beside a fixed set, if the network is small.
	Compared
)

const provenWithin = 0.002

// Plan returns the plan. Its anonymity is never below the one required.
func (p *Planner) Plan(scope Scope) (*Plan, error) {
	n := p.network
	if !n.Prior.Listed() {
		return p.planByDraws(scope)
	} else if err := p.checkReach(); err != nil {
		return nil, err
	}
	compare := n.Strategy != "" || scope == Compared && small(n) && !n.AutoCover
	t, err := p.tabulate(compare)
	if n.Strategy == "" && compare && (errors.Is(err, predict.ErrSimulations) || err == nil && !t.everySet) {
		compare = false
		t, err = p.tabulate(compare)
	}
	if err != nil {
		return nil, err
	}
	plan := &Plan{}
	var fixed []*mixture
	var chosen *mixture
	for i, covert := range t.sets {
		if fixed = append(fixed, t.fixed(i)); fixed[i].worth < 0 {
			continue
		}
		if plan.Sets = append(plan.Sets, FixedSet{covert, fixed[i].Point}); covert == n.Covert && n.Strategy == "" {
			chosen = fixed[i]
		}
	}
	var seeds []*mixture
	if compare {
		steps, shared := frontier(fixed), hull(fixed)
		randomized, bound, err := p.randomized(t, fixed)
		if err != nil {
			return nil, err
		}
		sharedBound := math.Inf(1)
		if len(shared) > 0 && (n.Strategy == spec.TimeShared || t.everySet) {
			if shared, sharedBound, err = p.trace(t, shared, func(slope float64) (*mixture, float64) { return t.timeShare(fixed, slope) }); err != nil {
				return nil, err
			}
			if last := shared[len(shared)-1]; n.Anonymity >= last.Anonymity { // which no mixture passes
				sharedBound = last.worth
			}
			sharedBound = min(sharedBound, shared[0].worth)
		}
		randomized = hull(slices.Concat(randomized, shared))
		corners := map[spec.Strategy][]*mixture{spec.Deterministic: steps, spec.TimeShared: shared, spec.Randomized: randomized}[n.Strategy]
		switch {
		case reaching(corners, n.Anonymity) < 0:
		case n.Strategy == spec.Deterministic:
			chosen, plan.Proven = steps[reaching(steps, n.Anonymity)], t.everySet
		case n.Strategy == spec.TimeShared:
			chosen = t.share(shared, n.Anonymity)
			shared, randomized = hull(append(shared, chosen)), hull(append(randomized, chosen))
			plan.Proven = t.everySet && chosen.worth >= (1-provenWithin)*sharedBound
		default:
			chosen = t.share(randomized, n.Anonymity)
			randomized = hull(append(randomized, chosen))
			// A bound from fewer options holds for all only where every relay must be covert.
			forced := n.Anonymity == 1 && p.chains && slices.ContainsFunc(t.relays, func(r []topology.ID) bool { return len(r) == 0 })
			plan.Proven = (t.everyOption || forced) && chosen.worth >= (1-provenWithin)*bound
		}
		plan.Curves = &Curves{Deterministic: points(steps), TimeShared: points(shared), Randomized: points(randomized)}
		seeds = append(slices.Clone(randomized), fixed[len(fixed)-1])
	}
	if chosen == nil {
		return nil, fmt.Errorf("no strategy keeps each flow's loss within max_loss %g at full source rates; lengthen deadline, raise max_loss or the relays' rates, or ask for less anonymity", n.MaxLoss)
	}
	if n.AutoCover || n.MaxPrice > 0 && compare && n.Strategy != "" {
		if chosen, err = p.economize(t, plan, chosen, seeds, scope); err != nil {
			return nil, err
		}
	}
	plan.Point, plan.Strategy = chosen.Point, t.strategy(chosen)
	return plan, nil
}

// checkReach refuses an anonymity above that of making every relay covert.
func (p *Planner) checkReach() error {
	n := p.network
	if n.Anonymity == 0 {
		return nil
	}
	groups, all := map[string][]float64{}, n.Relays()
	for s := range n.Prior.Entries() {
		key := new(p.observer.Look(&n.Prior.Entries()[s], topology.Choice{Covert: all, Cover: n.Cover})).Key()
		groups[key] = append(groups[key], n.Prior.Entries()[s].Probability)
	}
	var seen []float64
	for _, key := range slices.Sorted(maps.Keys(groups)) {
		seen = append(seen, floats.Sum(groups[key]))
	}
	entropy := theory.Entropy(prior.Weights(n.Prior))
	if highest := law.Share(entropy-theory.Entropy(seen), entropy); n.Anonymity > highest {
		return unreachable(n, highest)
	}
	return nil
}

func unreachable(n *spec.Network, highest float64) error {
	cause := "covert relays cannot hide which nodes transmit; write cover: auto, which adds the dummies that it takes"
	if !n.Adversary.Corrupt.Empty() {
		cause = "corrupt nodes give away the flows that pass them"
		if !n.Transmitters().Without(n.Adversary.Unheard).Without(n.Cover).Empty() {
			cause += ", and covert relays cannot hide which nodes transmit; cover: auto would"
		}
	}
	return fmt.Errorf("anonymity %g cannot be reached: the highest is %g, because %s", n.Anonymity, math.Floor(highest*1e4)/1e4, cause)
}

// Steps returns the point of the deterministic curve that reaches an anonymity.
func Steps(curve []Point, anonymity float64) (Point, bool) {
	for _, p := range curve {
		if p.Anonymity >= anonymity {
			return p, true
		}
	}
	return Point{}, false
}

// Interpolate returns the point of one of the other curves at an anonymity.
func Interpolate(curve []Point, anonymity float64) (Point, bool) {
	for i := 1; i < len(curve); i++ {
		if a, b := curve[i-1], curve[i]; a.Anonymity < anonymity && anonymity <= b.Anonymity {
			x := (anonymity - a.Anonymity) / (b.Anonymity - a.Anonymity)
			return Point{anonymity, a.SumRate + x*(b.SumRate-a.SumRate), a.MeanDelay + x*(b.MeanDelay-a.MeanDelay), a.Price + x*(b.Price-a.Price), false}, true
		}
	}
	return Steps(curve, anonymity)
}
