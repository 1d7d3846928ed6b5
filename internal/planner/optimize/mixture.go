package optimize

import (
	"cmp"
	"slices"

	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A weight is the probability of one of a session's choices.
type weight struct {
	choice
	p float64
}

// A mixture is q(B|S) over a table, with its exact figures.
type mixture struct {
	figures
	// feasible is set if every choice keeps max_loss.
	feasible bool
	rows     [][]weight // by session
}

// measure returns the mixture with the given rows.
func (t *table) measure(rows [][]weight) *mixture {
	m := &mixture{figures: figures{meanDelay: t.linkDelay}, feasible: true, rows: rows}
	t.joint = slices.Grow(t.joint[:0], len(t.generous))[:len(t.generous)]
	for _, sessions := range t.secret.values {
		for _, s := range sessions {
			for _, w := range rows[s] {
				p, load := t.prior[s]*w.p, &t.loads[w.load]
				m.sumRate += p * load.SumRate
				m.meanDelay += p * load.MeanDelay
				m.onAir += p * float64(w.onAir)
				m.feasible = m.feasible && t.feasible(w.entry)
				m.lowerBound = m.lowerBound || t.generous[w.look]
				t.joint[w.look] += p
			}
		}
		for _, s := range sessions {
			for _, w := range rows[s] {
				t.scratch.add(w.look, t.joint[w.look])
				t.joint[w.look] = 0 // so that a look which the rows have twice counts once
			}
		}
	}
	m.anonymity = law.Share(t.scratch.take(), t.secret.entropy)
	return m
}

// merged sorts a row in place, and adds up the weights of equal choices.
func merged(row []weight) []weight {
	slices.SortFunc(row, func(a, b weight) int { return cmp.Or(cmp.Compare(a.look, b.look), cmp.Compare(a.option, b.option)) })
	kept := row[:0]
	for _, w := range row {
		if len(kept) > 0 && kept[len(kept)-1].choice == w.choice {
			kept[len(kept)-1].p += w.p
		} else {
			kept = append(kept, w)
		}
	}
	return kept
}

// normalize makes the weights of a row add up to 1.
func normalize(row []weight) {
	total := 0.0
	for _, w := range row {
		total += w.p
	}
	for i := range row {
		row[i].p /= total
	}
}

// fixed returns the strategy that always uses one of the table's sets.
func (t *table) fixed(set int) *mixture {
	weights := make([]weight, len(t.prior))
	rows := make([][]weight, len(t.prior))
	for s := range rows {
		option := t.optionOf(set, s)
		weights[s] = weight{choice{t.entries[s][option], int32(option)}, 1}
		rows[s] = weights[s : s+1]
	}
	return t.measure(rows)
}

// mix returns the strategy that draws one of some others, whatever the session.
func (t *table) mix(parts []*mixture, shares []float64) *mixture {
	rows := make([][]weight, len(t.prior))
	var row []weight
	for s := range rows {
		row = row[:0]
		for i, part := range parts {
			for _, w := range part.rows[s] {
				if shares[i] > 0 {
					row = append(row, weight{w.choice, shares[i] * w.p})
				}
			}
		}
		rows[s] = slices.Clone(merged(row))
	}
	return t.measure(rows)
}

// blend returns the strategy that uses the end of a chord with the given probability, and its start otherwise.
func (t *table) blend(c chord, share float64) *mixture {
	return t.mix([]*mixture{c.from, c.to}, []float64{1 - share, share})
}

// reaching returns the blend of two corners that just has an anonymity. Equivocation is concave in the
// strategy, so that may take less of the second corner than their chord says.
func (t *table) reaching(h hull, anonymity float64) *mixture {
	const tolerance, steps = 1e-4, 12 // α is printed with three digits
	c := h.around(anonymity)
	best := c.to
	if c.from == c.to || best.anonymity <= anonymity {
		return best
	}
	excess := func(share float64) float64 {
		m := t.blend(c, share)
		if m.anonymity >= anonymity {
			best = m
		}
		return m.anonymity - anonymity
	}
	excessAtEnd := max(c.to.anonymity-anonymity, 2*tolerance) // so that one blend is always tried
	falsePosition(excess, probe{0, c.from.anonymity - anonymity}, probe{1, excessAtEnd}, tolerance, steps)
	return best
}

func (t *table) solution(m *mixture, proven bool) *Solution {
	return &Solution{Point: m.point(), Proven: proven, spellOut: func() law.Strategy { return t.strategy(m) }}
}

// strategy spells out the sets of a mixture.
func (t *table) strategy(m *mixture) law.Strategy {
	strategy := make(law.Strategy, len(m.rows))
	for s, row := range m.rows {
		options := slices.Collect(t.options(s))
		row = slices.Clone(row)
		slices.SortStableFunc(row, func(a, b weight) int { return cmp.Compare(a.option, b.option) })
		strategy[s] = make([]law.Option, 0, len(row))
		for _, w := range row {
			cover, chosen := t.covers[w.look]
			if !chosen {
				cover = t.network.Cover
			}
			strategy[s] = append(strategy[s], law.Option{Choice: topology.Choice{Covert: options[w.option], Cover: cover}, Probability: w.p})
		}
	}
	return strategy
}
