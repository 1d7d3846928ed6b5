package crowd

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// A Belief is an attacker's law of the sessions, after evidence on each fragment.
type Belief struct {
	parts []part
}

// A part is a product of weights over the sessions that have some fragments.
type part struct {
	cut      *Cut
	weights  []float64
	required []int32
	// share is its probability, and logTotal that of its weights.
	share, logTotal float64
}

const (
	// sure is the evidence, in nats, from which a fragment is taken to be there, and by which a loose part goes at most.
	sure = 6
	// looseShare is kept for the case that such a fragment is not there after all.
	looseShare = 0.004
)

// Believe takes, for each fragment, the logarithm of its Bayes factor for being on the air. The prior keeps a
// share of doubt.
func Believe(strategy []Cut, evidence []float64, doubt float64) *Belief {
	var seen Look
	for f, nats := range evidence {
		if nats > sure {
			seen = append(seen, int32(f))
		}
	}
	var strict, loose []part
	for i := range strategy {
		strict, loose = append(strict, strategy[i].strictly(seen, evidence)), append(loose, strategy[i].loosely(evidence))
	}
	c := &strategy[0]
	b := &Belief{[]part{{cut: c, weights: c.weights, share: doubt, logTotal: c.Law.LogTotal}}}
	if b.add(strict, 1-doubt-looseShare) {
		b.add(loose, looseShare)
	} else {
		b.add(loose, 1-doubt)
	}
	return b
}

// add takes parts whose shares are still logarithms, and not normalized.
func (b *Belief) add(parts []part, share float64) bool {
	var odds []float64
	for _, p := range parts {
		odds = append(odds, p.share)
	}
	total := floats.LogSumExp(odds)
	for _, p := range parts {
		if !math.IsInf(p.share, -1) {
			p.share = share * math.Exp(p.share-total)
			b.parts = append(b.parts, p)
		}
	}
	return !math.IsInf(total, -1)
}

func (c *Cut) strictly(seen Look, evidence []float64) part {
	p, possible := part{cut: c, weights: slices.Clone(c.weights), share: math.Log(c.Probability)}, make([]bool, len(evidence))
	for entry, fragments := range c.Of {
		for _, f := range fragments {
			if possible[f] = true; evidence[f] <= sure {
				p.weights[entry] *= math.Exp(evidence[f])
			}
		}
		if p.weights[entry] < 1e-9*c.weights[entry] {
			p.weights[entry] = 0
		}
	}
	required, silent := c.required(seen)
	for _, id := range silent.Members() {
		p.share += min(evidence[id], 0)
	}
	for _, f := range required {
		if possible[f] {
			p.required = append(p.required, f)
		} else {
			p.share -= evidence[f]
		}
	}
	p.logTotal = c.puzzle(p.required, func(entry int) float64 { return p.weights[entry] }).LogTotal()
	p.share += p.logTotal
	return p
}

func (c *Cut) loosely(evidence []float64) part {
	p := part{cut: c, weights: slices.Clone(c.weights), share: math.Log(c.Probability)}
	for entry, fragments := range c.Of {
		least := 0.0
		for _, f := range fragments {
			least = min(least, evidence[f])
		}
		p.weights[entry] *= math.Exp(max(least, -sure))
	}
	p.logTotal = New(p.weights, c.Network.Prior.Size()).LogTotal
	return p
}

// Loss returns -log₂ of the probability of a session.
func (b *Belief) Loss(entries []int) float64 {
	var terms []float64
	for _, p := range b.parts {
		term := -p.logTotal
		for _, i := range entries {
			term += math.Log(p.weights[i])
		}
		if !slices.ContainsFunc(p.required, func(f int32) bool {
			return !slices.ContainsFunc(entries, func(i int) bool { return slices.Contains(p.cut.Of[i], f) })
		}) {
			terms = append(terms, math.Log(p.share)+min(term, 0))
		}
	}
	return -floats.LogSumExp(terms) / math.Ln2
}
