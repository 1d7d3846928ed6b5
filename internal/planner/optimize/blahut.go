package optimize

import (
	"math"
	"slices"
)

const (
	// converged is the gap to the bound, in nats, at which an iteration stops. It moves α by 0.0001 for a secret of 1 nat.
	converged = 1e-4
	// maxIterations and maxVisits, of one entry each, stop it sooner: after about a second.
	maxIterations = 1500
	maxVisits     = 300_000_000
	// leastProbability keeps numbers from becoming subnormal, which is slow, and leastGain does so for a float32.
	leastProbability, leastGain = 1e-100, 1e-30
)

// blahutArimoto searches the randomized strategies (Theorem 5).
//
// That is a rate-distortion problem: the rate is I(S;Ŝ), and the distortion the utility that a session gives
// up to show a look. The algorithm keeps a distribution over the looks, and multiplies each by its growth.
type blahutArimoto struct {
	*table
	choices [][]choice
}

// A gain is exp(-slope·distortion) for one choice of a session.
type gain struct {
	look, option int32
	gain         float32
}

// maximize is a lagrangian. Its bound is Blahut's.
func (b blahutArimoto) maximize(u utility, multiplier float64) (*mixture, float64) {
	slope := b.slope(multiplier)
	gains, highest := b.gainsAt(u, slope)
	it, gains := b.solve(gains)
	m := b.mixtureOf(it, gains)
	if multiplier == 0 {
		return m, highest
	}
	nats := slope*highest + math.Log(slices.Max(it.growth))
	for s, row := range gains {
		nats += b.prior[s] * math.Log(it.normalizer(row))
	}
	return m, b.blahutBound(nats, slope)
}

// solve returns the last iteration, with the growth of every look, and the gains that make a strategy of it.
func (b blahutArimoto) solve(gains [][]gain) (*iteration, [][]gain) {
	if b.secret.hasRivals() {
		return b.iterateForEnds(gains)
	}
	it := b.iterate(gains)
	it.findGrowth(gains)
	return it, gains
}

// gainsAt also returns the mean utility of the sessions' best choices, from which distortions count.
func (b blahutArimoto) gainsAt(u utility, slope float64) (gains [][]gain, highest float64) {
	gains = make([][]gain, len(b.choices))
	store := make([]gain, 0, b.size)
	for s, row := range b.choices {
		best := math.Inf(-1)
		for _, c := range row {
			best = max(best, b.utility(u, c.entry))
		}
		start := len(store)
		for _, c := range row {
			distortion := best - b.utility(u, c.entry)
			factor := 1.0
			if distortion > negligibleShare*math.Abs(best) {
				factor = math.Exp(-slope * distortion)
			}
			if factor > leastGain {
				store = append(store, gain{c.look, c.option, float32(factor)})
			}
		}
		gains[s] = store[start:]
		highest += b.prior[s] * best
	}
	return gains, highest
}

// An iteration is the state of the algorithm. Marginal and growth are by look.
type iteration struct {
	prior, marginal, growth []float64
}

func (b blahutArimoto) newIteration() *iteration {
	uniform := slices.Repeat([]float64{1 / float64(b.tabulated)}, b.tabulated)
	return &iteration{prior: b.prior, marginal: uniform, growth: make([]float64, b.tabulated)}
}

func (b blahutArimoto) iterate(gains [][]gain) *iteration {
	it := b.newIteration()
	nextPruning, visits := 16, 0 // it costs several iterations, so it comes at doubling intervals
	for i := 1; i <= maxIterations && visits < maxVisits; i++ {
		visits += it.findGrowth(gains)
		for look, growth := range it.growth {
			it.marginal[look] = max(it.marginal[look]*growth, leastProbability)
		}
		if slices.Max(it.growth) < 1+converged {
			break
		}
		if i == nextPruning {
			gains = it.withoutDeadLooks(gains)
			nextPruning *= 2
		}
	}
	return it
}

func (it *iteration) normalizer(row []gain) (sum float64) {
	for _, g := range row {
		sum += it.marginal[g.look] * float64(g.gain)
	}
	return sum
}

// findGrowth finds the factor by which each look's probability should change.
func (it *iteration) findGrowth(gains [][]gain) (visits int) {
	clear(it.growth)
	for s, row := range gains {
		scale := it.prior[s] / it.normalizer(row)
		for _, g := range row {
			it.growth[g.look] += scale * float64(g.gain)
		}
		visits += len(row)
	}
	return visits + len(it.growth)
}

// withoutDeadLooks leaves out those that still shrink, and already mean nothing to the rarest session.
func (it *iteration) withoutDeadLooks(gains [][]gain) [][]gain {
	dead := Rounding * slices.Min(it.prior)
	alive := make([][]gain, len(gains))
	for s, row := range gains {
		alive[s] = slices.DeleteFunc(slices.Clone(row), func(g gain) bool { return it.marginal[g.look] < dead && it.growth[g.look] < 1 })
	}
	return alive
}

// mixtureOf returns the strategy that goes with a distribution of looks, without its negligible options.
func (b blahutArimoto) mixtureOf(it *iteration, gains [][]gain) *mixture {
	negligible := b.effort().negligible
	rows := make([][]weight, len(gains))
	for s, row := range gains {
		largest := 0.0
		for _, g := range row {
			largest = max(largest, it.marginal[g.look]*float64(g.gain))
		}
		least := min(negligible*it.normalizer(row), largest)
		for _, g := range row {
			p := it.marginal[g.look] * float64(g.gain)
			if p >= least {
				rows[s] = append(rows[s], weight{choice{b.entries[s][g.option], g.option}, p})
			}
		}
		normalize(rows[s])
	}
	return b.measure(rows)
}

// safest returns feasible strategies for the upper end of the curve. If exact is set there is one, and it is that end.
func (t *table) safest(choices [][]choice) (candidates []*mixture, exact bool) {
	u := objectiveOf(t.network)
	m := t.likeAllCovert(choices, u)
	if m.feasible && allCovertIsSafest(t.network) {
		return []*mixture{m}, !t.secret.hasRivals() // a strategy that shows more of the routes may hide the ends as well
	}
	if m.feasible {
		candidates = append(candidates, m)
	}
	b := blahutArimoto{t, choices}
	gains, _ := b.gainsAt(u, 0)
	return append(candidates, b.mixtureOf(b.solve(gains))), false
}

// likeAllCovert returns the best strategy that hides as much as making every relay covert. The sessions that
// then look alike form a group, which must show one look: the best that all of them can.
func (t *table) likeAllCovert(choices [][]choice, u utility) *mixture {
	allCovert := t.fixed(len(t.sets) - 1).rows
	groups := map[int32][]int{}
	for s, row := range allCovert {
		groups[row[0].look] = append(groups[row[0].look], s)
	}
	rows := slices.Clone(allCovert)
	able, total := make([]int, t.tabulated), make([]float64, t.tabulated) // by look, within one group
	for _, group := range groups {
		for _, s := range group {
			for _, c := range choices[s] {
				able[c.look]++
				total[c.look] += t.prior[s] * t.utility(u, c.entry)
			}
		}
		best := int32(-1)
		for _, c := range choices[group[0]] {
			if able[c.look] == len(group) && (best < 0 || total[c.look] > total[best]) {
				best = c.look
			}
		}
		for _, s := range group {
			for _, c := range choices[s] {
				able[c.look], total[c.look] = 0, 0
				if c.look == best {
					rows[s] = []weight{{c, 1}}
				}
			}
		}
	}
	return t.measure(rows)
}
