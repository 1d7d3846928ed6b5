// Package plan finds the covert relays that give the highest sum-rate for a
// required anonymity, and predicts what each relay and flow will do.
package plan

import (
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// An Option is a covert set and the probability that a session uses it.
type Option struct {
	Covert      topology.Set
	Probability float64
}

// A Strategy is q(B|S): the options of each session. The eavesdropper knows it.
type Strategy [][]Option

// Draw returns a session's covert set.
func (s Strategy) Draw(session int, rng *rand.Rand) topology.Set {
	weights := make([]float64, len(s[session]))
	for i, option := range s[session] {
		weights[i] = option.Probability
	}
	return s[session][schedule.Draw(weights, rng)].Covert
}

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
}

// A Plan is the strategy that a network file asks for, and what it achieves.
type Plan struct {
	Point
	Strategy Strategy
	// Sets has every covert set if they were compared, and else the fixed one.
	Sets []FixedSet
	// Curves is nil unless the sets were compared.
	Curves *Curves
}

// Scope says how much of the trade-off a plan covers.
type Scope int

const (
	// Chosen compares covert sets only if the strategy needs that.
	Chosen Scope = iota
	// Compared also compares them beside a fixed set, if CheckSize allows.
	Compared
)

// Plan returns the plan. Its anonymity is never below the one required.
func (p *Planner) Plan(scope Scope) (*Plan, error) {
	n := p.network
	tooLarge := CheckSize(n)
	if n.Strategy != "" && tooLarge != nil {
		return nil, tooLarge
	}
	compare := n.Strategy != "" || scope == Compared && tooLarge == nil
	sets := []topology.Set{n.Covert}
	if compare {
		sets = n.Relays().Subsets()
	}
	t, err := p.tabulate(sets)
	if err != nil {
		return nil, err
	}
	plan := &Plan{}
	var fixed []*mixture
	var chosen *mixture
	for i, covert := range sets {
		fixed = append(fixed, t.fixed(i))
		plan.Sets = append(plan.Sets, FixedSet{covert, fixed[i].Point})
		if covert == n.Covert {
			chosen = fixed[i]
		}
	}
	if compare {
		steps := frontier(fixed)
		if highest := steps[len(steps)-1].Anonymity; n.Anonymity > highest {
			return nil, fmt.Errorf("anonymity %g cannot be reached: the highest is %g, because covert relays cannot hide which nodes transmit; ask for that, or use sessions with the same transmitters",
				n.Anonymity, math.Floor(highest*1e4)/1e4)
		}
		shared, randomized := hull(fixed), t.randomized(fixed)
		plan.Curves = &Curves{points(steps), points(shared), points(randomized)}
		switch n.Strategy {
		case topology.Deterministic:
			chosen = steps[reaching(steps, n.Anonymity)]
		case topology.TimeShared:
			chosen = t.share(shared, n.Anonymity)
		case topology.Randomized:
			chosen = t.share(randomized, n.Anonymity)
		}
	}
	plan.Point, plan.Strategy = chosen.Point, make(Strategy, len(chosen.q))
	for s, weights := range chosen.q {
		for _, w := range weights {
			plan.Strategy[s] = append(plan.Strategy[s], Option{sets[w.set], w.p})
		}
	}
	return plan, nil
}

// Steps returns the sum-rate of the deterministic curve at an anonymity.
func Steps(curve []Point, anonymity float64) (rate float64, ok bool) {
	for _, p := range curve {
		if p.Anonymity >= anonymity {
			return p.SumRate, true
		}
	}
	return 0, false
}

// Interpolate returns the sum-rate of one of the other curves at an anonymity.
func Interpolate(curve []Point, anonymity float64) (rate float64, ok bool) {
	for i := 1; i < len(curve); i++ {
		if a, b := curve[i-1], curve[i]; a.Anonymity < anonymity && anonymity <= b.Anonymity {
			return a.SumRate + (b.SumRate-a.SumRate)*(anonymity-a.Anonymity)/(b.Anonymity-a.Anonymity), true
		}
	}
	return Steps(curve, anonymity)
}
