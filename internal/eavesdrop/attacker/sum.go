package attacker

import (
	"cmp"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/model/topology"
)

// maxKept bounds the correlograms that are kept for adding up, at about 250 MB.
const maxKept = 2_000_000

// A compact is one pair's tests in one session. Its expected counts are density times a bin's width.
type compact struct {
	seen    []float32
	density float64
	grid    gridTests
}

// A keptSession is what is needed to add a session to others, and to plant a leak in it.
type keptSession struct {
	*recording
	pairs []compact
}

func (r *Result) keep(session *recording, s *study) {
	if (len(r.kept)+1)*len(s.correlograms) > maxKept {
		return
	}
	kept := keptSession{session, make([]compact, len(s.correlograms))}
	for p, c := range s.correlograms {
		kept.pairs[p] = compactOf(c, s.grids[p])
	}
	r.kept = append(r.kept, kept)
}

func compactOf(c Correlogram, grid gridTests) compact {
	if len(c.Seen) == 0 || c.Expected[0] == 0 {
		return compact{}
	}
	k := compact{make([]float32, len(c.Seen)), c.Expected[0] / float64(LagEdge(1)), grid}
	for bin, seen := range c.Seen {
		k.seen[bin] = float32(seen)
	}
	return k
}

func (c Correlogram) add(k compact) {
	for bin, seen := range k.seen {
		c.Seen[bin] += float64(seen)
		c.Expected[bin] += k.density * float64(LagEdge(bin+1)-LagEdge(bin))
	}
}

// A Pair is two channels' tests, added up over some sessions.
type Pair struct {
	// Dependence is the strongest sign of a leak.
	Dependence
	Correlogram
	// Origin is the lag at which the correlogram begins.
	Origin time.Duration
	// Locked is set if the correlogram shows only the phases of two periodic channels.
	Locked bool
	// Untested is set if the channels should have a grid, and none was found.
	Untested bool
	// Echoes is set if a planted leak is one of lateness, and not of cells.
	Echoes bool

	index    int
	sessions []int // indexes into Result.kept
	epochs   int
	host     *baseline
}

// Sum adds up each pair that can share a path, over the sessions that include
// chooses for it, and returns the strongest first. It shows a dependence that is
// too weak for one session.
func (r *Result) Sum(include func(session *Session, from, to topology.ID) bool) (pairs []Pair) {
	m := r.model
	all := make([]Pair, len(m.pairs))
	sums, grids := make([]Correlogram, len(m.pairs)), make([]gridTests, len(m.pairs))
	var longest time.Duration
	for p, pair := range m.pairs {
		sums[p] = newCorrelogram(m.bins)
		for i, kept := range r.kept {
			longest = max(longest, kept.length)
			if !pair.ordered() || include(&r.Sessions[i], pair.from, pair.to) { // the others measure the host
				sums[p].add(kept.pairs[p])
				grids[p].add(kept.pairs[p].grid)
				all[p].sessions = append(all[p].sessions, i)
				all[p].epochs += min(len(kept.epochs[pair.from]), len(kept.epochs[pair.to]))
			}
		}
	}
	controls := m.newBaseline(sums, m.bins, longest, r.meanBursts())
	for p, pair := range m.pairs {
		if sum := &all[p]; pair.ordered() && sums[p].Expected[0] > 0 {
			// The reverse direction is the pair's own control, so it must be of the same sessions.
			back := newCorrelogram(m.bins)
			for _, i := range sum.sessions {
				back.add(r.kept[i].pairs[pair.reverse])
			}
			sum.Dependence = m.finding(p, controls.tests(p, sums[p], back), grids[p])
			sum.Correlogram, sum.Origin, sum.Locked, sum.Untested = sums[p], pair.origin, pair.locked, pair.onGrids && len(grids[p]) == 0
			sum.index, sum.host, sum.Echoes = p, controls, pair.onGrids && (pair.locked || m.channels[pair.to].tick == 0)
			pairs = append(pairs, *sum)
		}
	}
	slices.SortStableFunc(pairs, func(a, b Pair) int { return cmp.Compare(b.Strength(), a.Strength()) })
	return pairs
}

// meanBursts averages each channel over the sessions in which it sends.
func (r *Result) meanBursts() []burstiness {
	means := make([]burstiness, len(r.model.channels))
	for id := range means {
		var sending float32
		for _, kept := range r.kept {
			if len(kept.epochs[id]) > 0 {
				sending++
				means[id].approach(&kept.bursts[id], 1/sending)
			}
		}
	}
	return means
}

// Thinnest returns the tested pair that has the fewest cells.
func Thinnest(pairs []Pair) Pair {
	return slices.MinFunc(pairs, func(a, b Pair) int { return cmp.Or(cmp.Compare(a.epochs, b.epochs), cmp.Compare(a.index, b.index)) })
}
