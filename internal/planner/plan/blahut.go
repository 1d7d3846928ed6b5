package plan

import (
	"math"
	"slices"
)

const (
	// curveTolerance is the gain in sum-rate, as a fraction of the highest, for
	// which a stretch of the curve is worth splitting.
	curveTolerance = 2e-4
	maxCurveSteps  = 64
	maxIterations  = 1500
	// negligible probabilities are removed from a strategy before it is measured.
	negligible = 1e-4
)

// randomized returns the corners of R(α) when the covert set may depend on the
// session (Theorem 5). It starts from both ends and the fixed sets. Then it asks
// Blahut-Arimoto, for each chord, for the point whose tangent is parallel to it.
// If that is no higher than the chord, the stretch is straight, and time-sharing
// its ends is optimal.
func (t *table) randomized(fixed []*mixture) []*mixture {
	if t.entropy == 0 {
		return hull(fixed)
	}
	choices := t.choices()
	corners := hull(append(slices.Clone(fixed), t.mostAnonymous(choices), t.blahutArimoto(choices, math.Inf(1))))
	settled := map[[2]*mixture]bool{}
	for range maxCurveSteps {
		var a, b *mixture
		for i := 1; i < len(corners); i++ {
			if pair := [2]*mixture{corners[i-1], corners[i]}; !settled[pair] && (a == nil || area(pair[0], pair[1]) > area(a, b)) {
				a, b = pair[0], pair[1]
			}
		}
		if a == nil {
			break
		}
		settled[[2]*mixture{a, b}] = true
		m := t.blahutArimoto(choices, t.entropy*math.Ln2/price(a, b))
		if m.SumRate > chord(a, b, m.Anonymity)+curveTolerance*corners[0].SumRate {
			corners = hull(append(corners, m))
		}
	}
	return corners
}

func area(a, b *mixture) float64 { return (b.Anonymity - a.Anonymity) * (a.SumRate - b.SumRate) }

// A choice is an observation that a session can show, and the best set for it.
type choice struct {
	entry
	set int
}

func (t *table) choices() [][]choice {
	all := make([][]choice, len(t.entries))
	for s, row := range t.entries {
		index := map[int]int{}
		for set, e := range row {
			if i, ok := index[e.observation]; !ok {
				index[e.observation] = len(all[s])
				all[s] = append(all[s], choice{e, set})
			} else if e.rate > all[s][i].rate {
				all[s][i] = choice{e, set}
			}
		}
	}
	return all
}

// mostAnonymous returns the upper end of the curve. Nothing hides which nodes
// transmit, and that is all that shows when every relay is covert. So sessions
// with the same transmitters must show one observation: the best they all can.
func (t *table) mostAnonymous(choices [][]choice) *mixture {
	allCovert := len(t.sets) - 1
	members := make([]int, t.observations)
	able, rate := make([]int, t.observations), make([]float64, t.observations)
	for s, row := range choices {
		members[t.entries[s][allCovert].observation]++
		for _, c := range row {
			able[c.observation]++
			rate[c.observation] += t.prior[s] * c.rate
		}
	}
	q := make([][]weight, len(choices))
	for s, row := range choices {
		best := choice{entry: t.entries[s][allCovert], set: allCovert}
		group := members[best.observation]
		for _, c := range row {
			better := rate[c.observation] > rate[best.observation] ||
				rate[c.observation] == rate[best.observation] && c.observation <= best.observation
			if able[c.observation] == group && better {
				best = c
			}
		}
		q[s] = []weight{{best.set, 1}}
	}
	return t.measure(q)
}

// blahutArimoto maximizes slope·(sum-rate) - I(S;Ŝ), in nats. An infinite slope
// gives the lower end of the curve: the most anonymity at the highest rate.
func (t *table) blahutArimoto(choices [][]choice, slope float64) *mixture {
	gains := gainsAt(choices, slope)
	marginal := slices.Repeat([]float64{1 / float64(t.observations)}, t.observations)
	growth := make([]float64, t.observations)
	normalizer := func(s int) (sum float64) {
		for _, g := range gains[s] {
			sum += marginal[g.observation] * g.gain
		}
		return sum
	}
	for range maxIterations {
		clear(growth)
		for s := range gains {
			scale := t.prior[s] / normalizer(s)
			for _, g := range gains[s] {
				growth[g.observation] += scale * g.gain
			}
		}
		for o := range marginal {
			marginal[o] = max(marginal[o]*growth[o], 1e-100) // subnormal numbers are slow
		}
		if slices.Max(growth) < 1+1e-4 { // Blahut's bound on the distance from the optimum
			break
		}
	}
	q := make([][]weight, len(gains))
	for s := range gains {
		sum, kept := normalizer(s), 0.0
		for _, g := range gains[s] {
			if p := marginal[g.observation] * g.gain / sum; p >= negligible {
				q[s], kept = append(q[s], weight{g.set, p}), kept+p
			}
		}
		for i := range q[s] {
			q[s][i].p /= kept
		}
	}
	return t.measure(q)
}

// A gain is exp(-slope·distortion), relative to the session's best choice.
type gain struct {
	observation, set int
	gain             float64
}

func gainsAt(choices [][]choice, slope float64) [][]gain {
	gains := make([][]gain, len(choices))
	for s, row := range choices {
		best := 0.0
		for _, c := range row {
			best = max(best, c.rate)
		}
		for _, c := range row {
			g := 1.0
			if distortion := best - c.rate; distortion > 1e-9*best {
				g = math.Exp(-slope * distortion)
			}
			if g > 1e-30 {
				gains[s] = append(gains[s], gain{c.observation, c.set, g})
			}
		}
	}
	return gains
}
