package plan

import (
	"math"
	"slices"

	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A weight is the probability of one of a session's options.
type weight struct {
	choice
	p float64
}

// A mixture is q(B|S), with the point that it reaches.
type mixture struct {
	Point
	// worth is the mean of its loads', or negative if one of them is. Air is that of its entries.
	worth, air float64
	q          [][]weight // by session
}

// measure returns q with its anonymity, H(S|Ŝ)/H(S), and its means.
func (t *table) measure(q [][]weight) *mixture {
	m := &mixture{q: q, Point: Point{MeanDelay: t.linkDelay}}
	marginal, given := make([]float64, t.observations), make([]float64, t.observations)
	joint := 0.0 // H(S, Ŝ)
	for s, weights := range q {
		for _, w := range weights {
			e, p := w.entry, t.prior[s]*w.p
			l := &t.loads[e.load]
			given[e.observation] += p
			m.SumRate, m.MeanDelay, m.worth = m.SumRate+p*l.rate, m.MeanDelay+p*l.delay, m.worth+p*t.worth(e)
			m.air += p * float64(e.air)
			if l.worth < 0 {
				m.worth = math.Inf(-1)
			}
		}
		for _, w := range weights {
			if o := w.observation; given[o] > 0 {
				joint -= given[o] * math.Log2(given[o])
				marginal[o], given[o] = marginal[o]+given[o], 0
			}
		}
	}
	m.Anonymity = t.anonymity(joint - theory.Entropy(marginal))
	if m.SumRate > 0 {
		m.Price = m.air / m.SumRate
	}
	return m
}

func (t *table) anonymity(equivocation float64) float64 { return law.Share(equivocation, t.entropy) }

// fixed returns the strategy that always uses one of the search's sets.
func (t *table) fixed(set int) *mixture {
	weights, q := make([]weight, len(t.prior)), make([][]weight, len(t.prior))
	for s := range q {
		option := t.indexOf(set, t.relays[s])
		weights[s] = weight{choice{t.entries[s][option], int32(option)}, 1}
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
				if i := slices.IndexFunc(q[s], func(known weight) bool { return known.choice == w.choice }); i >= 0 {
					q[s][i].p += share * w.p
				} else if share > 0 {
					q[s] = append(q[s], weight{w.choice, share * w.p})
				}
			}
		}
		add(a.q[s], 1-share)
		add(b.q[s], share)
	}
	return t.measure(q)
}

// strategy spells out the sets of a mixture.
func (t *table) strategy(m *mixture) law.Strategy {
	strategy := make(law.Strategy, len(m.q))
	for s, weights := range m.q {
		for option, covert := range t.options(s) {
			for _, w := range weights {
				if int(w.option) == option {
					cover, chosen := t.covers[w.observation]
					if !chosen {
						cover = t.network.Cover
					}
					strategy[s] = append(strategy[s], law.Option{Choice: topology.Choice{Covert: covert, Cover: cover}, Probability: w.p})
				}
			}
		}
	}
	return strategy
}
