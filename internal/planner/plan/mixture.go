package plan

import (
	"math"
	"slices"

	"github.com/veilhop/veilhop/internal/model/theory"
)

// A weight is the probability of one of a session's options.
type weight struct {
	option int
	p      float64
}

// A mixture is q(B|S), with the point that it reaches.
type mixture struct {
	Point
	// worth is the mean of its loads', or negative if one of them is.
	worth float64
	q     [][]weight // by session
}

// measure returns q with its anonymity, H(S|Ŝ)/H(S), and its means.
func (t *table) measure(q [][]weight) *mixture {
	m := &mixture{q: q, Point: Point{MeanDelay: t.linkDelay}}
	marginal, given := make([]float64, t.observations), make([]float64, t.observations)
	joint := 0.0 // H(S, Ŝ)
	for s, weights := range q {
		for _, w := range weights {
			e, p := t.entries[s][w.option], t.prior[s]*w.p
			l := &t.loads[e.load]
			given[e.observation] += p
			m.SumRate, m.MeanDelay, m.worth = m.SumRate+p*l.rate, m.MeanDelay+p*l.delay, m.worth+p*l.worth
			if l.worth < 0 {
				m.worth = math.Inf(-1)
			}
		}
		for _, w := range weights {
			if o := t.entries[s][w.option].observation; given[o] > 0 {
				joint -= given[o] * math.Log2(given[o])
				marginal[o], given[o] = marginal[o]+given[o], 0
			}
		}
	}
	m.Anonymity = t.anonymity(joint - theory.Entropy(marginal))
	return m
}

func (t *table) anonymity(equivocation float64) float64 { return share(equivocation, t.entropy) }

// share returns α. Without entropy there is nothing to hide, and rounding lets
// perfect anonymity be exactly 1.
func share(equivocation, entropy float64) float64 {
	if entropy <= 0 {
		return 1
	}
	return min(max(math.Round(equivocation/entropy*1e10)/1e10, 0), 1)
}

// fixed returns the strategy that always uses one of the search's sets.
func (t *table) fixed(set int) *mixture {
	weights, q := make([]weight, len(t.prior)), make([][]weight, len(t.prior))
	for s := range q {
		weights[s] = weight{t.indexOf(set, t.relays[s]), 1}
		q[s] = weights[s : s+1]
	}
	return t.measure(q)
}

// blend returns the strategy that uses b with the given probability and a otherwise.
func (t *table) blend(a, b *mixture, share float64) *mixture {
	q := make([][]weight, len(a.q))
	for s := range q {
		add := func(weights []weight, share float64) {
			for _, w := range weights {
				if i := slices.IndexFunc(q[s], func(known weight) bool { return known.option == w.option }); i >= 0 {
					q[s][i].p += share * w.p
				} else if share > 0 {
					q[s] = append(q[s], weight{w.option, share * w.p})
				}
			}
		}
		add(a.q[s], 1-share)
		add(b.q[s], share)
	}
	return t.measure(q)
}

// strategy spells out the sets of a mixture.
func (t *table) strategy(m *mixture) Strategy {
	strategy := make(Strategy, len(m.q))
	for s, weights := range m.q {
		for option, covert := range t.options(s) {
			for _, w := range weights {
				if w.option == option {
					strategy[s] = append(strategy[s], Option{covert, w.p})
				}
			}
		}
	}
	return strategy
}
