package attacker

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"
)

// A Leak is one that is planted, to see whether it would be found.
type Leak struct {
	// Share of the second channel's cells are moved, each to between half of Lag and
	// Lag after a cell of the first. With ticks, it goes into the next tick.
	//
	// Two periodic channels leak otherwise: each beat of the second is late by Share
	// of the lateness of the first's last beat before half of Lag.
	Share float64
	Lag   time.Duration
}

// move returns to with the leak in it. Times stay below length.
func (l Leak) move(from, to []time.Duration, origin, length time.Duration, rng *rand.Rand, place func(time.Duration) time.Duration) []time.Duration {
	planted := make([]time.Duration, 0, len(to))
	for _, at := range to {
		if rng.Float64() >= l.Share {
			planted = append(planted, at)
		}
	}
	follow := l.Share * float64(len(to)) / float64(len(from))
	for _, at := range from {
		if rng.Float64() < follow {
			if at = place(at + origin + l.Lag/2 + time.Duration(rng.Float64()*float64(l.Lag/2))); at >= 0 && at < length {
				planted = append(planted, at)
			}
		}
	}
	slices.Sort(planted)
	return planted
}

func (l Leak) echo(from *beats, to []time.Duration, origin time.Duration) []time.Duration {
	planted := slices.Clone(to)
	for i, at := range to {
		if next, _ := slices.BinarySearch(from.due, at-origin-l.Lag/2); next > 0 {
			planted[i] += time.Duration(l.Share * from.late[next-1])
		}
	}
	slices.Sort(planted)
	return planted
}

// Finds plants a leak in the sessions that a pair was added up over, and reports
// whether the sum would then have shown it.
func (r *Result) Finds(sum Pair, leak Leak, seed uint64) bool {
	m, p := r.model, sum.index
	pair, target := &m.pairs[p], &m.channels[m.pairs[p].to]
	forth, back := make([]compact, len(sum.sessions)), make([]compact, len(sum.sessions))
	inParallel(len(sum.sessions), func(k int) {
		s, rng := r.kept[sum.sessions[k]], rand.New(rand.NewPCG(seed, uint64(k)))
		from, sent, origin := s.epochs[pair.from], s.sent[pair.to], pair.origin+target.tick
		switch {
		case len(from) == 0 || len(s.epochs[pair.to]) == 0 || pair.onGrids && s.pairs[p].grid == nil:
		case pair.onGrids:
			var planted []time.Duration
			if sum.Echoes {
				planted = leak.echo(s.beats[pair.from], sent, origin)
			} else {
				planted = leak.move(s.sent[pair.from], sent, origin, math.MaxInt64, rng, func(at time.Duration) time.Duration {
					next, _ := slices.BinarySearch(sent, at)
					return sent[min(next, len(sent)-1)]
				})
			}
			forth[k].grid = m.testGrid(pair, s.sent[pair.from], s.beats[pair.from], target.beatsOf(planted), s.length)
		default:
			to := leak.move(from, s.epochs[pair.to], origin, s.length, rng, func(at time.Duration) time.Duration {
				return at + time.Duration((rng.Float64()-rng.Float64())*float64(target.tick))
			})
			forth[k], back[k] = compactOf(m.correlate(p, from, to, s.length), nil), compactOf(m.correlate(pair.reverse, to, from, s.length), nil)
		}
	})
	c, reverse := newCorrelogram(m.bins), newCorrelogram(m.bins)
	var grid gridTests
	for k := range forth {
		c.add(forth[k])
		reverse.add(back[k])
		grid.add(forth[k].grid)
	}
	return m.finding(p, sum.host.tests(p, c, reverse), grid).Strength() > r.Threshold
}

// Weakest returns the least share of a leak at a lag that a pair would have shown,
// to within a third, or false if it would have shown none.
func (r *Result) Weakest(sum Pair, lag time.Duration) (share float64, ok bool) {
	low, high := 1e-4, 1.0
	for high > 1.35*low {
		if middle := math.Sqrt(low * high); r.Finds(sum, Leak{middle, lag}, 1) {
			high = middle
		} else {
			low = middle
		}
	}
	return high, high < 1 || r.Finds(sum, Leak{1, lag}, 1)
}
