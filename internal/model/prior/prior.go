// Package prior is the law of the sessions, which the eavesdropper knows: something to draw from and to weigh.
package prior

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/stat/combin"

	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/subset"
	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// MaxEntries bounds the sessions of a list, and the flows that any other prior chooses from.
const MaxEntries = 100_000

// A Prior makes each session out of Size distinct entries. The session has their flows, and is as
// likely as the product of their weights. It is named by the entries' indexes, in ascending order.
type Prior interface {
	// Entries returns all of them. The Probability of one is its weight, and the weights add up to 1.
	Entries() []topology.Session
	Size() int
	// Listed reports whether each entry is a whole session. Only then can a solver visit them all.
	Listed() bool

	Draw(rng *rand.Rand) (entries []int)
	Session(entries []int) *topology.Session
	// LogProbability returns that of a session, in nats.
	LogProbability(entries []int) float64
	// Shares returns, for each entry, the probability that a session has it.
	Shares() []float64
	// Entropy returns H(S), in bits.
	Entropy() float64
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
	return combin.LogGeneralizedBinomial(float64(len(p.Entries())), float64(p.Size())) / math.Ln2
}

// NewList returns the prior that takes one of some sessions. Their probabilities must add up to 1.
func NewList(sessions []topology.Session) Prior { return &list{sessions, weightsOf(sessions)} }

type list struct {
	sessions []topology.Session
	weights  []float64
}

func (l *list) Entries() []topology.Session             { return l.sessions }
func (l *list) Size() int                               { return 1 }
func (l *list) Listed() bool                            { return true }
func (l *list) Draw(rng *rand.Rand) []int               { return []int{schedule.Draw(l.weights, rng)} }
func (l *list) Session(entries []int) *topology.Session { return &l.sessions[entries[0]] }
func (l *list) LogProbability(entries []int) float64    { return math.Log(l.weights[entries[0]]) }
func (l *list) Shares() []float64                       { return weightsOf(l.sessions) }
func (l *list) Entropy() float64                        { return theory.Entropy(l.weights) }

// NewProduct returns the prior that takes size distinct ones of some flows. Each entry holds one flow, or one
// and then its replies. Their probabilities must add up to 1.
func NewProduct(flows []topology.Session, size int) Prior {
	law := subset.New(weightsOf(flows), size)
	return &product{Law: law, flows: flows, size: size, entropy: law.Entropy()}
}

type product struct {
	*subset.Law
	flows   []topology.Session
	size    int
	entropy float64
}

func (p *product) Entries() []topology.Session { return p.flows }
func (p *product) Size() int                   { return p.size }
func (p *product) Listed() bool                { return false }
func (p *product) Entropy() float64            { return p.entropy }

func (p *product) Session(entries []int) *topology.Session {
	session := &topology.Session{Flows: make([]topology.Flow, 0, len(entries))}
	for _, i := range entries {
		session.Flows = append(session.Flows, p.flows[i].Flows...)
	}
	return session
}
