// Package prior is the law of the sessions, which the eavesdropper knows: something to draw from and to weigh.
package prior

import (
	"math"
	"math/rand/v2"
	"slices"
	"sync"

	"gonum.org/v1/gonum/stat/combin"

	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/subset"
	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// MaxEntries bounds the sessions of a list, and the flows that any other prior chooses from.
const MaxEntries = 100_000

// A Prior makes each session out of Size entries, no two with the same ends. The session has their flows, and is as
// likely as the product of their weights. It is named by the entries' indexes, in ascending order.
type Prior interface {
	// Entries returns all of them. The Probability of one is its weight, and the weights add up to 1.
	Entries() []topology.Session
	Size() int
	// Listed reports whether each entry is a whole session. Only then can a solver visit them all.
	Listed() bool

	Draw(rng *rand.Rand) (entries []int)
	// DrawWith returns a session, given that it has an entry.
	DrawWith(entry int, rng *rand.Rand) (entries []int)
	Session(entries []int) *topology.Session
	// LogProbability returns that of a session, in nats.
	LogProbability(entries []int) float64
	// Shares returns, for each entry, the probability that a session has it.
	Shares() []float64
	// Entropy returns H(S), in bits.
	Entropy() float64

	// Ends returns a number for each entry, from 0 on without gaps. Entries share it exactly if they have the same
	// ordered pairs of source and destination, replies not counted. The caller must not change them.
	Ends() []int
	// EndsTellAll reports whether no two sessions have the same ends, so that the ends and the routes are one secret.
	EndsTellAll() bool
	// EndsLogProbability returns that of a session's ends, in nats.
	EndsLogProbability(entries []int) float64
	// EndsEntropy returns that of the ends, in bits.
	EndsEntropy() float64
	// Class returns an entry's for package subset, with which a set of entries is a session.
	Class(entry int) int
}

// Weights returns those of a prior's entries.
func Weights(p Prior) []float64 { return weightsOf(p.Entries()) }

func weightsOf(entries []topology.Session) []float64 {
	weights := make([]float64, len(entries))
	for i := range entries {
		weights[i] = entries[i].Probability
	}
	return weights
}

// Bits returns the binary logarithm of the number of sessions.
func Bits(p Prior) float64 {
	if p.Listed() || p.EndsTellAll() {
		return combin.LogGeneralizedBinomial(float64(len(p.Entries())), float64(p.Size())) / math.Ln2
	}
	ones := slices.Repeat([]float64{1}, len(p.Entries()))
	return subset.NewExclusive(ones, Classes(p), p.Size()).LogTotal / math.Ln2
}

// EndsBits returns the binary logarithm of the number of ends that a session can have.
func EndsBits(p Prior) float64 {
	return combin.LogGeneralizedBinomial(float64(1+slices.Max(p.Ends())), float64(p.Size())) / math.Ln2
}

// Classes returns those of a prior's entries.
func Classes(p Prior) []int {
	classes := make([]int, len(p.Entries()))
	for entry := range classes {
		classes[entry] = p.Class(entry)
	}
	return classes
}

// NewList returns the prior that takes one of some sessions. Their probabilities must add up to 1.
func NewList(sessions []topology.Session) Prior {
	return &list{sessions: sessions, weights: weightsOf(sessions)}
}

type list struct {
	sessions []topology.Session
	weights  []float64
	// ends are found when they are first needed.
	findEnds sync.Once
	ends     ends
}

func (l *list) Entries() []topology.Session             { return l.sessions }
func (l *list) Size() int                               { return 1 }
func (l *list) Listed() bool                            { return true }
func (l *list) Draw(rng *rand.Rand) []int               { return []int{schedule.Draw(l.weights, rng)} }
func (l *list) Session(entries []int) *topology.Session { return &l.sessions[entries[0]] }
func (l *list) LogProbability(entries []int) float64    { return math.Log(l.weights[entries[0]]) }
func (l *list) Shares() []float64                       { return weightsOf(l.sessions) }
func (l *list) Entropy() float64                        { return theory.Entropy(l.weights) }

func (l *list) DrawWith(entry int, _ *rand.Rand) []int { return []int{entry} }
func (l *list) Class(int) int                          { return subset.NoClass }
func (l *list) Ends() []int                            { return l.byEnds().numbers }
func (l *list) EndsTellAll() bool                      { return !l.byEnds().shared() }

func (l *list) EndsLogProbability(entries []int) float64 {
	ends := l.byEnds()
	return math.Log(ends.weights[ends.numbers[entries[0]]])
}

func (l *list) EndsEntropy() float64 {
	weights := l.byEnds().weights
	if len(weights) == 1 {
		return 0 // also if the sum is not quite 1
	}
	return theory.Entropy(weights)
}

func (l *list) byEnds() *ends {
	l.findEnds.Do(func() { l.ends = endsOf(l.sessions) })
	return &l.ends
}

// NewProduct returns the prior that takes size of some flows, all with different ends. Each entry holds one flow, or one
// and then its replies. Their probabilities must add up to 1.
func NewProduct(flows []topology.Session, size int) Prior {
	p := &product{flows: flows, size: size, ends: endsOf(flows)}
	p.Law = subset.NewExclusive(weightsOf(flows), Classes(p), size)
	p.entropy = p.Law.Entropy()
	p.pairs = subset.New(p.ends.weights, size)
	if size < len(p.ends.weights) {
		p.endsEntropy = p.pairs.Entropy()
	}
	return p
}

type product struct {
	*subset.Law
	flows []topology.Session
	size  int
	ends  ends
	// pairs is the law of the ends, by their numbers.
	pairs                *subset.Law
	entropy, endsEntropy float64
}

func (p *product) Entries() []topology.Session { return p.flows }
func (p *product) Size() int                   { return p.size }
func (p *product) Listed() bool                { return false }
func (p *product) Entropy() float64            { return p.entropy }
func (p *product) Ends() []int                 { return p.ends.numbers }
func (p *product) EndsTellAll() bool           { return !p.ends.shared() }
func (p *product) EndsEntropy() float64        { return p.endsEntropy }

func (p *product) EndsLogProbability(entries []int) float64 {
	numbers := make([]int, len(entries))
	for i, entry := range entries {
		numbers[i] = p.ends.numbers[entry]
	}
	return p.pairs.LogProbability(numbers)
}

func (p *product) Class(entry int) int {
	if p.EndsTellAll() {
		return subset.NoClass
	}
	return 1 + p.ends.numbers[entry]
}

func (p *product) Session(entries []int) *topology.Session {
	session := &topology.Session{Flows: make([]topology.Flow, 0, len(entries))}
	for _, i := range entries {
		session.Flows = append(session.Flows, p.flows[i].Flows...)
	}
	return session
}
