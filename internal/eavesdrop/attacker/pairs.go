package attacker

import (
	"cmp"
	"slices"

	"github.com/veilhop/veilhop/internal/model/topology"
)

// maxKept bounds the correlograms that are kept for adding up, at about 250 MB.
const maxKept = 2_000_000

// A compact is a Correlogram whose expected counts are density times a bin's width.
type compact struct {
	seen    []float32
	density float64
}

func (r *Result) keep(correlograms []Correlogram) {
	if (len(r.kept)+1)*len(correlograms) > maxKept {
		return
	}
	kept := make([]compact, len(correlograms))
	for p, c := range correlograms {
		if len(c.Seen) > 0 && c.Expected[0] > 0 {
			kept[p] = compact{make([]float32, len(c.Seen)), c.Expected[0] / float64(LagEdge(1))}
			for bin, seen := range c.Seen {
				kept[p].seen[bin] = float32(seen)
			}
		}
	}
	r.kept = append(r.kept, kept)
}

// A Pair is two channels' correlograms, added up over some sessions.
type Pair struct {
	Dependence
	Correlogram
}

// Sum adds up each pair that can share a path, over the sessions that include
// chooses for it, and returns the strongest first. It shows a dependence that is
// too weak for one session. Pairs of periodic channels are only counted, since
// their phases are locked with or without a dependence.
func (r *Result) Sum(include func(session *Session, from, to topology.ID) bool) (pairs []Pair, periodic int) {
	m := r.model
	sums := make([]Correlogram, len(m.pairs))
	for p, pair := range m.pairs {
		sums[p] = newCorrelogram(m.bins)
		for i, kept := range r.kept {
			if pair.ordered && !include(&r.Sessions[i], pair.from, pair.to) { // the others measure the host
				continue
			}
			for bin, seen := range kept[p].seen {
				sums[p].Seen[bin] += float64(seen)
				sums[p].Expected[bin] += kept[p].density * float64(LagEdge(bin+1)-LagEdge(bin))
			}
		}
	}
	host := m.newBaseline(sums, m.bins)
	for p, pair := range m.pairs {
		switch {
		case !pair.ordered || sums[p].Expected[0] == 0:
		case pair.periodic:
			periodic++
		default:
			pairs = append(pairs, Pair{m.dependence(p, strongest(host.tests(p, nil))), sums[p]})
		}
	}
	slices.SortStableFunc(pairs, func(a, b Pair) int { return cmp.Compare(b.Sigma, a.Sigma) })
	return pairs, periodic
}
