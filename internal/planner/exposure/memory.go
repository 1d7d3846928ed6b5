package exposure

import (
	"math"
	"math/rand/v2"
	"sort"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/prior"
)

// A Memory is the belief of a patient attacker, who knows that sessions stay: the
// forward pass of a hidden Markov model.
type Memory struct {
	*law.Listing
	stay float64
	keep bool
	// The belief, by case and by session. It is zero outside possible.
	cases, sessions []float64
	possible        []int
	next            []float64
}

// NewMemory returns the belief before the first session. With keep, a session that
// stays keeps its covert set.
func NewMemory(cases *law.Listing, keep bool) *Memory {
	return &Memory{Listing: cases, stay: cases.Network().Stay, keep: keep, cases: make([]float64, len(cases.Cases)), sessions: make([]float64, len(cases.Network().Prior.Entries()))}
}

// Update takes the next session's likelihood for the given cases. All others are ruled out.
func (m *Memory) Update(possible []int, likelihood func(i int) float64) {
	m.next = m.next[:0]
	for _, i := range possible {
		one := m.Cases[i]
		stayed := m.cases[i]
		if !m.keep {
			stayed = m.sessions[one.Session] * m.Options(one.Session)[one.Option].Probability
		}
		m.next = append(m.next, (m.stay*stayed+(1-m.stay)*one.Probability)*likelihood(i))
	}
	m.Forget()
	total := floats.Sum(m.next)
	for k, i := range possible {
		m.cases[i] = m.next[k] / total
		m.sessions[m.Cases[i].Session] += m.cases[i]
	}
	m.possible = possible
}

// Forget returns to the belief before the first session.
func (m *Memory) Forget() {
	for _, i := range m.possible {
		m.cases[i], m.sessions[m.Cases[i].Session] = 0, 0
	}
}

// See is Update for an attacker who sees the look of a case, and nothing else.
func (m *Memory) See(i int) { m.Update(m.Looks[m.Cases[i].Look].Cases, func(int) float64 { return 1 }) }

// Belief returns the probability of each session of the prior, until the next update.
func (m *Memory) Belief() []float64 { return m.sessions }

// certainty returns the belief in a session's secret: in the session itself, or in any with its ends.
func (m *Memory) certainty(session int) (belief float64) {
	if !law.HidesOnlyEnds(m.Network()) {
		return m.sessions[session]
	}
	ends := m.Network().Prior.Ends()
	for _, i := range m.possible {
		if ends[m.Cases[i].Session] == ends[session] {
			belief += m.cases[i]
		}
	}
	return belief
}

// Ages is the number of ages of a session that are told apart. The last holds all older ones.
const Ages = 12

// Patience is the anonymity of a session's secret given all that was seen before it.
type Patience struct {
	Anonymity float64 `json:"alpha"`
	// ByAge[k] is for a session that is the same as just the k before it, whether it stayed or was drawn again.
	ByAge []float64 `json:"by_age"`
}

// Patient simulates an ideal patient attacker over many sessions.
func Patient(listing *law.Listing, keep bool) Patience {
	const mostSteps, mostVisits = 200_000, 1e8
	const fewestOfAnAge = 20
	sessions := listing.Network().Prior
	memory, rng := NewMemory(listing, keep), rand.New(rand.NewPCG(1, 1))
	cumulative := prior.Weights(sessions)
	floats.CumSum(cumulative, cumulative)
	var bits, counts [Ages]float64
	session, current, age := -1, 0, 0
	for step, visits := 0, 0; step < mostSteps && visits < mostVisits; step++ {
		before := session
		stays := step > 0 && rng.Float64() < memory.stay
		if !stays {
			session = min(sort.SearchFloat64s(cumulative, rng.Float64()), len(cumulative)-1)
		}
		if !stays || !keep {
			current = listing.CaseOf(session, law.DrawOption(listing.Options(session), rng))
		}
		age = min(age+1, Ages-1)
		if session != before {
			age = 0
		}
		memory.See(current)
		bits[age] -= math.Log2(memory.certainty(session))
		counts[age]++
		visits += len(memory.possible)
	}
	entropy := sessions.Entropy()
	if law.HidesOnlyEnds(listing.Network()) {
		entropy = sessions.EndsEntropy()
	}
	p := Patience{Anonymity: law.Share(floats.Sum(bits[:])/floats.Sum(counts[:]), entropy)}
	for age := 0; age < Ages && counts[age] >= fewestOfAnAge; age++ {
		p.ByAge = append(p.ByAge, law.Share(bits[age]/counts[age], entropy))
	}
	return p
}
