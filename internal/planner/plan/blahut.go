package plan

import (
	"math"
	"slices"
)

const (
	// curveTolerance is the gain in worth, as a fraction of the highest, for which a
	// stretch of the curve is worth splitting.
	curveTolerance = 2e-4
	maxIterations  = 1500
	// maxVisits bounds the entries that one run of Blahut-Arimoto visits.
	maxVisits = 3e8
)

// effort returns the number of points to try on the curve, and the probability below
// which an option is removed from a strategy before it is measured.
func (t *table) effort() (steps int, negligible float64) {
	switch {
	case t.size > maxOptions:
		return 14, 0.02
	case t.observations > 2000:
		return 24, 1e-3
	}
	return 64, 1e-4
}

// randomized returns the corners of R(α) when the covert set may depend on the
// session (Theorem 5). It starts from both ends and the fixed sets.
//
// No strategy among the table's options has more worth than bound at that anonymity.
func (p *Planner) randomized(t *table, fixed []*mixture) (corners []*mixture, bound float64, err error) {
	choices, target := t.choices(), t.network.Anonymity
	if slices.ContainsFunc(choices, func(row []choice) bool { return len(row) == 0 }) {
		return nil, 0, nil
	}
	quickest, _ := t.blahutArimoto(choices, math.Inf(1))
	safest := t.mostAnonymous(choices)
	if bound = quickest.worth; safest.worth < 0 {
		safest, _ = t.blahutArimoto(choices, 0)
	} else if target >= safest.Anonymity {
		bound = safest.worth
	}
	corners, within, err := p.trace(t, hull(append(slices.Clone(fixed), safest, quickest)), func(slope float64) (*mixture, float64) { return t.blahutArimoto(choices, slope) })
	return corners, min(bound, within), err
}

// A solver maximizes slope·worth - I(S;Ŝ), in nats, and returns an upper bound on that maximum.
type solver func(slope float64) (best *mixture, most float64)

// trace refines a curve. For each chord, it asks for the point whose tangent is parallel to it.
// If that is no higher than the chord, the stretch is straight, and time-sharing its ends is
// optimal. The chord around the required anonymity goes first. The bound is on the worth there.
func (p *Planner) trace(t *table, corners []*mixture, solve solver) (_ []*mixture, bound float64, err error) {
	target, bound := t.network.Anonymity, math.Inf(1)
	settled := map[[2]*mixture]bool{}
	steps, _ := t.effort()
	for step := range steps {
		if err := p.step("tracing the trade-off", step, steps); err != nil {
			return nil, 0, err
		}
		var a, b *mixture
		urgency := func(a, b *mixture) float64 {
			if a.Anonymity < target && target < b.Anonymity && step < steps*2/3 {
				return math.Inf(1)
			}
			return (b.Anonymity - a.Anonymity) * (a.worth - b.worth)
		}
		for i := 1; i < len(corners); i++ {
			if pair := [2]*mixture{corners[i-1], corners[i]}; !settled[pair] && (a == nil || urgency(pair[0], pair[1]) > urgency(a, b)) {
				a, b = pair[0], pair[1]
			}
		}
		if a == nil {
			break
		}
		settled[[2]*mixture{a, b}] = true
		slope := t.entropy * math.Ln2 / price(a, b)
		m, most := solve(slope)
		bound = min(bound, (most+(1-target)*t.entropy*math.Ln2)/slope)
		if m.worth > chord(a, b, m.Anonymity)+curveTolerance*corners[0].worth {
			corners = hull(append(corners, m))
		}
	}
	return corners, bound, nil
}

// A choice is an observation that a session can show, and the best option for it.
type choice struct {
	entry
	option int32
}

func (t *table) choices() [][]choice {
	all := make([][]choice, len(t.entries))
	place := make([]int, t.observations) // in the present row, from 1
	for s, row := range t.entries {
		all[s] = make([]choice, 0, len(row))
		for option, e := range row {
			switch at := place[e.observation]; {
			case t.worth(e) < 0:
			case at == 0:
				all[s] = append(all[s], choice{e, int32(option)})
				place[e.observation] = len(all[s])
			case t.worth(e) > t.worth(all[s][at-1].entry):
				all[s][at-1] = choice{e, int32(option)}
			}
		}
		for _, c := range all[s] {
			place[c.observation] = 0
		}
	}
	return all
}

// mostAnonymous returns the upper end of the curve. Only cover hides which nodes
// transmit, and that is all that shows when every relay is covert. So sessions
// with the same transmitters must show one observation: the best they all can.
func (t *table) mostAnonymous(choices [][]choice) *mixture {
	allCovert := t.fixed(len(t.sets) - 1).q
	members := make([]int, t.observations)
	able, worth := make([]int, t.observations), make([]float64, t.observations)
	for s, row := range choices {
		members[allCovert[s][0].observation]++
		for _, c := range row {
			able[c.observation]++
			worth[c.observation] += t.prior[s] * t.worth(c.entry)
		}
	}
	q := make([][]weight, len(choices))
	for s, row := range choices {
		best := allCovert[s][0].choice
		group := members[best.observation]
		for _, c := range row {
			better := able[best.observation] < group || worth[c.observation] > worth[best.observation] ||
				worth[c.observation] == worth[best.observation] && c.observation <= best.observation
			if able[c.observation] == group && better {
				best = c
			}
		}
		q[s] = []weight{{best, 1}}
	}
	return t.measure(q)
}

// A gain is exp(-slope·distortion), relative to the session's best choice.
type gain struct {
	observation, option int32
	gain                float32
}

// An iteration is the state of Blahut-Arimoto: a distribution over observations.
type iteration struct {
	prior            []float64
	marginal, growth []float64
}

func (it *iteration) normalizer(gains []gain) (sum float64) {
	for _, g := range gains {
		sum += it.marginal[g.observation] * float64(g.gain)
	}
	return sum
}

// grow finds the factor by which each observation's probability should change.
func (it *iteration) grow(gains [][]gain) (visits int) {
	clear(it.growth)
	for s, row := range gains {
		scale := it.prior[s] / it.normalizer(row)
		for _, g := range row {
			it.growth[g.observation] += scale * float64(g.gain)
		}
		visits += len(row)
	}
	return visits + len(it.growth)
}

// blahutArimoto maximizes slope·worth - I(S;Ŝ), in nats, and returns Blahut's upper
// bound on that maximum. An infinite slope gives the lower end of the curve: the
// most anonymity at the highest worth.
func (t *table) blahutArimoto(choices [][]choice, slope float64) (m *mixture, most float64) {
	const pruneEvery = 16
	all, highest := t.gainsAt(choices, slope)
	it := &iteration{t.prior, slices.Repeat([]float64{1 / float64(t.observations)}, t.observations), make([]float64, t.observations)}
	gains, faint := all, 1e-6*slices.Min(t.prior)
	for i, visits := 1, 0; i <= maxIterations && visits < maxVisits; i++ {
		visits += it.grow(gains)
		for o, growth := range it.growth {
			it.marginal[o] = max(it.marginal[o]*growth, 1e-100) // subnormal numbers are slow
		}
		if slices.Max(it.growth) < 1+1e-4 {
			break
		}
		if i%pruneEvery == 0 && i&(i-1) == 0 { // observations that have died out need no more work
			gains = slices.Clone(gains)
			for s, row := range gains {
				gains[s] = slices.DeleteFunc(slices.Clone(row), func(g gain) bool { return it.marginal[g.observation] < faint && it.growth[g.observation] < 1 })
			}
		}
	}
	it.grow(all)
	most = slope*highest + math.Log(slices.Max(it.growth))
	_, negligible := t.effort()
	q := make([][]weight, len(all))
	for s, row := range all {
		sum, largest, kept := it.normalizer(row), 0.0, 0.0
		most += t.prior[s] * math.Log(sum)
		for _, g := range row {
			largest = max(largest, it.marginal[g.observation]*float64(g.gain))
		}
		for _, g := range row {
			if p := it.marginal[g.observation] * float64(g.gain); p >= min(negligible*sum, largest) {
				q[s], kept = append(q[s], weight{choice{t.entries[s][g.option], g.option}, p}), kept+p
			}
		}
		for i := range q[s] {
			q[s][i].p /= kept
		}
	}
	return t.measure(q), most
}

// gainsAt also returns the mean worth of the sessions' best choices.
func (t *table) gainsAt(choices [][]choice, slope float64) (gains [][]gain, highest float64) {
	gains = make([][]gain, len(choices))
	store := make([]gain, 0, t.size)
	for s, row := range choices {
		best, start := 0.0, len(store)
		for _, c := range row {
			best = max(best, t.worth(c.entry))
		}
		for _, c := range row {
			g := 1.0
			if distortion := best - t.worth(c.entry); distortion > 1e-9*best {
				g = math.Exp(-slope * distortion)
			}
			if g > 1e-30 {
				store = append(store, gain{c.observation, c.option, float32(g)})
			}
		}
		gains[s], highest = store[start:], highest+t.prior[s]*best
	}
	return gains, highest
}
