package learner

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/veilhop/veilhop/internal/model/schedule"
)

// moments are those of a test's total if every candidate is drawn by its weight.
type moments struct{ mean, variance, third float64 }

// leastVariance tells a test that no draw changes from rounding.
const leastVariance = 1e-4

// surprise returns about -ln of the chance of a total that is so far out, by Bernstein's
// bound. It is half the squared σ, and less where a few sessions could do it alone.
func (m moments) surprise(total float64, pooled bool) float64 {
	if m.variance < leastVariance {
		return 0
	}
	d := total - m.mean
	if !pooled { // whose third moment is that of the absolute value
		d = math.Abs(d)
	}
	return d * d / (2 * (m.variance + max(d*m.third, 0)/(3*m.variance)))
}

func (m *moments) add(values, weights []float64) {
	mean := 0.0
	for k, v := range values {
		mean += weights[k] * v
	}
	for k, v := range values {
		d := v - mean
		m.variance, m.third = m.variance+weights[k]*d*d, m.third+weights[k]*d*d*d
	}
	m.mean += mean
}

// A Scan holds every test against chance.
type Scan struct {
	*Game
	rounds  []int
	moments []moments
	// cost is what a test must gain to stand out among the many of its family, in nats.
	cost []float32
}

// Scan takes all rounds.
func (g *Game) Scan() *Scan {
	rounds := make([]int, len(g.rounds))
	for i := range rounds {
		rounds[i] = i
	}
	return g.scan(rounds, func(i int) []float64 { return g.rounds[i].Weights })
}

func (g *Game) scan(rounds []int, weightsOf func(round int) []float64) *Scan {
	s := &Scan{Game: g, rounds: rounds, moments: make([]moments, g.tests), cost: make([]float32, g.tests)}
	var pooled []float32
	var column []float64
	for _, i := range rounds {
		r, weights := &g.rounds[i], weightsOf(i)
		pooled = append(pooled[:0], make([]float32, len(weights)*g.pools)...)
		for k := range weights {
			g.accumulate(pooled[k*g.pools:][:g.pools], r, k)
		}
		for test := range g.pools {
			column = column[:0]
			for k := range weights {
				column = append(column, float64(pooled[k*g.pools+test]))
			}
			s.moments[test].add(column, weights)
		}
		for e, p := range r.chances(weights) {
			if e := &r.entries[e]; g.sheets[e.Role].own >= 0 {
				own, q := s.moments[g.index(Test{e.Claim, 0}):], max(1-p, 0)
				for cue, x := range e.cues {
					x, m := float64(x), &own[cue]
					m.mean, m.variance, m.third = m.mean+p*x, m.variance+p*q*x*x, m.third+p*q*(p*p+q*q)*math.Abs(x)*x*x
				}
			}
		}
	}
	s.share()
	return s
}

// share gives an equal share of the false alarms to each family: the pooled tests of pairs, of
// nodes and of links, the same three for single subjects, and the cues of others.
func (s *Scan) share() {
	edges := []int{0, s.sheets[Source].pooled, s.sheets[Hop].pooled, s.pools, s.sheets[Source].own, s.sheets[Hop].own, s.sheets[SourceByOthers].own, s.tests}
	live, families := make([]float64, len(edges)-1), 0.0
	for f := range live {
		for _, m := range s.moments[edges[f]:edges[f+1]] {
			if m.variance >= leastVariance {
				live[f]++
			}
		}
		families += min(live[f], 1)
	}
	for f, tests := range live {
		cost := float32(math.Log(max(families*tests, 1)))
		for test := edges[f]; test < edges[f+1]; test++ {
			s.cost[test] = cost
		}
	}
}

// Totals holds every test's total for one guess.
type Totals []float32

// Totals adds up a guess, which is indexed by round. It reuses into.
func (s *Scan) Totals(guess []int, into Totals) Totals {
	into = append(into[:0], make(Totals, s.tests)...)
	for _, i := range s.rounds {
		s.accumulate(into, &s.Game.rounds[i], guess[i])
	}
	return into
}

// Strongest returns the test that stands out most, and by how many nats beyond its cost. That is
// -Inf if no draw changes any test.
func (s *Scan) Strongest(totals Totals) (Test, float64) {
	strongest, best := 0, math.Inf(-1)
	for test, total := range totals {
		m, cost := &s.moments[test], float64(s.cost[test])
		if d := float64(total) - m.mean; m.variance >= leastVariance && d*d >= 2*m.variance*(best+cost) {
			if gain := m.surprise(float64(total), test < s.pools) - cost; gain > best {
				strongest, best = test, gain
			}
		}
	}
	return s.test(strongest), best
}

// Sigma returns a test's distance from its mean, in standard deviations.
func (s *Scan) Sigma(totals Totals, t Test) float64 {
	m := s.moments[s.index(t)]
	if m.variance < leastVariance {
		return 0
	}
	return (float64(totals[s.index(t)]) - m.mean) / math.Sqrt(m.variance)
}

// Threshold returns about the σ at which a test stands out by so many nats.
func (s *Scan) Threshold(t Test, nats float64) float64 {
	return math.Sqrt(2 * (nats + float64(s.cost[s.index(t)])))
}

// Parts returns the tests of single subjects that a test pools.
func (s *Scan) Parts(t Test) (parts []Test) {
	if t.Subject != Pooled {
		return []Test{t}
	}
	for subject := range int32(s.sheets[t.Role].subjects) {
		parts = append(parts, Test{Claim{max(t.Role, Hidden), subject}, t.Cue})
	}
	return parts
}

// Trials returns a function that plants a leak: it raises a pooled test's cue by shift wherever
// the role is truly held. It reports the share of some drawn truths for which the test then
// stands out by more than nats.
func (s *Scan) Trials(t Test, nats float64) (caught func(shift float64) float64) {
	const trials = 40
	rng, rounds := rand.New(rand.NewPCG(1, 1)), s.Game.rounds
	values, held := make([][]float64, len(rounds)), make([][][]int32, len(rounds))
	for i := range rounds {
		for k, made := range rounds[i].made {
			sum, _ := rounds[i].value(t, k)
			values[i] = append(values[i], sum)
			held[i] = append(held[i], slices.DeleteFunc(slices.Clone(made), func(e int32) bool { return !t.covers(rounds[i].entries[e].Claim) }))
		}
	}
	var truths [trials][]int
	var overlaps [trials][][]int32 // by round and by candidate
	for trial := range trials {
		for i := range rounds {
			truth, overlap := schedule.Draw(rounds[i].Weights, rng), make([]int32, len(held[i]))
			for k := range overlap {
				for _, e := range held[i][truth] {
					if slices.Contains(held[i][k], e) {
						overlap[k] += rounds[i].entries[e].rows
					}
				}
			}
			truths[trial], overlaps[trial] = append(truths[trial], truth), append(overlaps[trial], overlap)
		}
	}
	return func(shift float64) (share float64) {
		var planted []float64
		for trial := range trials {
			var m moments
			total := 0.0
			for i := range rounds {
				planted = planted[:0]
				for k, v := range values[i] {
					planted = append(planted, v+shift*float64(overlaps[trial][i][k]))
				}
				m.add(planted, rounds[i].Weights)
				total += planted[truths[trial][i]]
			}
			if m.surprise(total, true)-float64(s.cost[s.index(t)]) > nats {
				share++
			}
		}
		return share / trials
	}
}
