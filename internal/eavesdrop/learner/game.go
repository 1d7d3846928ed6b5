package learner

import (
	"slices"

	"github.com/veilhop/veilhop/internal/model/parallel"
)

// A Round is one draw of a session, and the candidates for it.
type Round struct {
	// Rows are the sessions of the run that the draw decided: one, unless it stayed. Looks is indexed like it.
	Rows, Looks []int
	// Candidates are sessions of the prior. Weights, indexed like them, add up to 1.
	Candidates []int
	Weights    []float64
}

// An entry is a claim, and its cues added up over the rows in which it is made.
type entry struct {
	Claim
	cues []float32
	rows int32
}

type round struct {
	Round
	entries []entry
	// made holds each candidate's indexes into entries.
	made [][]int32
}

// A Game is a board and its rounds. A guess picks one candidate in each round.
type Game struct {
	*Board
	rounds []round
}

// Game lays out the rounds.
func (b *Board) Game(rounds []Round) *Game {
	g := &Game{b, make([]round, len(rounds))}
	parallel.For(len(rounds), func(i int) { g.rounds[i] = b.lay(rounds[i]) })
	return g
}

func (b *Board) lay(given Round) round {
	r, index, latest := round{Round: given, made: make([][]int32, len(given.Candidates))}, map[Claim]int32{}, []int(nil)
	for i, row := range r.Rows {
		for k, session := range r.Candidates {
			for _, c := range b.Claims(session, r.Looks[i]) {
				e, known := index[c]
				if cues := b.sheets[c.Role].cues(row, c.Subject); !known {
					e, index[c], r.entries, latest = int32(len(index)), int32(len(index)), append(r.entries, entry{c, cues, 1}), append(latest, i)
				} else if latest[e] != i {
					sum := slices.Clone(cues)
					add(sum, r.entries[e].cues)
					r.entries[e], latest[e] = entry{c, sum, r.entries[e].rows + 1}, i
				}
				if i == 0 || !slices.Contains(r.made[k], e) {
					r.made[k] = append(r.made[k], e)
				}
			}
		}
	}
	return r
}

func add(sum, more []float32) {
	sum = sum[:len(more)]
	for i, x := range more {
		sum[i] += x
	}
}

// chances returns the probability of each entry.
func (r *round) chances(weights []float64) []float64 {
	chances := make([]float64, len(r.entries))
	for k, made := range r.made {
		for _, e := range made {
			chances[e] += weights[k]
		}
	}
	return chances
}

// Shared returns the hidden pairs that all candidates of a round have.
func (g *Game) Shared(round int) (shared []int32) {
	r := &g.rounds[round]
	for e, chance := range r.chances(r.Weights) {
		if r.entries[e].Role == Hidden && chance > 1-1e-9 {
			shared = append(shared, r.entries[e].Subject)
		}
	}
	return shared
}

// value returns a test's part in a candidate, and how many cues that adds up.
func (r *round) value(t Test, candidate int) (sum, count float64) {
	for _, e := range r.made[candidate] {
		if e := &r.entries[e]; t.covers(e.Claim) {
			sum, count = sum+float64(e.cues[t.Cue]), count+float64(e.rows)
		}
	}
	return sum, count
}

func (t Test) covers(c Claim) bool {
	return c.Role == t.Role && (t.Subject == Pooled || t.Subject == c.Subject)
}

// accumulate adds a candidate's part to each test, as far as totals reaches.
func (g *Game) accumulate(totals []float32, r *round, candidate int) {
	for _, e := range r.made[candidate] {
		e := &r.entries[e]
		s := &g.sheets[e.Role]
		if s.pooled >= 0 {
			add(totals[s.pooled:], e.cues)
		}
		if s.own >= 0 && len(totals) > g.pools {
			add(totals[s.own+int(e.Subject)*s.width:], e.cues)
		}
	}
}
