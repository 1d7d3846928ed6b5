package crowd

import (
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/model/schedule"
)

// A walker goes from set to set of a puzzle. Each step takes out one piece, and draws one that
// fits in its place. That is reversible, and leaves the law of the sets as it is.
type walker struct {
	*Puzzle
	set   []int32
	in    []bool
	times []int // that each fragment is covered
	fits  []int32
	odds  []float64
}

func (p *Puzzle) walkerAt(entries []int) *walker {
	w := &walker{Puzzle: p, in: make([]bool, len(p.entries)), times: make([]int, len(p.users))}
	for _, entry := range entries {
		i, _ := slices.BinarySearch(p.entries, entry)
		w.set = append(w.set, int32(i))
		w.put(int32(i), 1)
	}
	return w
}

func (w *walker) put(piece int32, times int) {
	w.in[piece] = times > 0
	for _, f := range w.covers[piece] {
		w.times[f] += times
	}
}

// step leaves the pieces that fitted, and their weights.
func (w *walker) step(place int, rng *rand.Rand) {
	w.put(w.set[place], -1)
	bare := slices.DeleteFunc(slices.Clone(w.covers[w.set[place]]), func(f int32) bool { return w.times[f] > 0 })
	w.fits, w.odds = w.fits[:0], w.odds[:0]
	try := func(i int32) {
		if !w.in[i] && !slices.ContainsFunc(bare, func(f int32) bool { return !slices.Contains(w.covers[i], f) }) {
			w.fits, w.odds = append(w.fits, i), append(w.odds, w.weights[i])
		}
	}
	for i := 0; len(bare) == 0 && i < len(w.entries); i++ {
		try(int32(i))
	}
	for i := 0; len(bare) > 0 && i < len(w.users[bare[0]]); i++ {
		try(w.users[bare[0]][i])
	}
	w.set[place] = w.fits[schedule.Draw(w.odds, rng)]
	w.put(w.set[place], 1)
}

// walk returns where it is after some turns for each piece.
func (w *walker) walk(rng *rand.Rand) (entries []int) {
	const turns = 3
	for range turns * w.k {
		w.step(rng.IntN(w.k), rng)
	}
	for _, i := range w.set {
		entries = append(entries, w.entries[i])
	}
	slices.Sort(entries)
	return entries
}

// Alike returns other sessions that are exchangeable with one that was drawn, however slowly the walk
// mixes: it goes from there to a hub, and from the hub to each (Besag and Clifford, 1989).
func (p *Puzzle) Alike(entries []int, count int, rng *rand.Rand) (others [][]int) {
	for hub := p.walkerAt(entries).walk(rng); len(others) < count; {
		others = append(others, p.walkerAt(hub).walk(rng))
	}
	return others
}

// Shares adds to each entry the probability that a set has it. The walk starts at a set that was drawn.
func (p *Puzzle) Shares(entries []int, shares []float64, rng *rand.Rand) {
	const turns = 30
	for w, step := p.walkerAt(entries), 0; step < turns*p.k; step++ {
		w.step(step%p.k, rng)
		scale := 1 / (turns * floats.Sum(w.odds))
		for i, piece := range w.fits {
			shares[p.entries[piece]] += scale * w.odds[i]
		}
	}
}
