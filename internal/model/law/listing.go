package law

import (
	"math"
	"math/rand/v2"
	"sync"

	"github.com/veilhop/veilhop/internal/model/adversary"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/subset"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A Case is a session of a listed prior with one of its options.
type Case struct {
	Session, Option int
	// Probability is that of both together. Look is an index into Listing.Looks.
	Probability float64
	Look        int
}

// A Class is the cases that have one look.
type Class struct {
	// Cases are indexes into Listing.Cases, and Mass is their probability.
	Cases []int
	Mass  float64
}

// A Listing is the law of a listed prior. It holds all that the strategy can draw.
type Listing struct {
	// Cases are in the order of the prior.
	Cases []Case
	Looks []Class
	// Generous is set if any look is, so that α is a lower bound.
	Generous bool

	network  *spec.Network
	strategy Strategy
	observer *adversary.Observer
	first    []int // by session, its first case
	byKey    map[string]int
	alike    sync.Map // by look, its []Candidate
	// byEnds is made when it is first needed.
	sumEnds sync.Once
	byEnds  map[endsAndLook]float64
}

// NewListing takes a network whose prior is listed.
func NewListing(network *spec.Network, strategy Strategy) *Listing {
	l := &Listing{network: network, strategy: strategy, observer: network.Observer(), byKey: map[string]int{}}
	sessions := network.Prior.Entries()
	for s := range sessions {
		l.first = append(l.first, len(l.Cases))
		for o, option := range l.Options(s) {
			look := l.observer.Look(&sessions[s], option.Choice)
			l.Generous = l.Generous || look.Generous
			l.add(Case{Session: s, Option: o, Probability: sessions[s].Probability * option.Probability}, look.Key())
		}
	}
	return l
}

func (l *Listing) add(c Case, key string) {
	var known bool
	c.Look, known = l.byKey[key]
	if !known {
		c.Look = len(l.Looks)
		l.byKey[key] = c.Look
		l.Looks = append(l.Looks, Class{})
	}
	class := &l.Looks[c.Look]
	class.Cases = append(class.Cases, len(l.Cases))
	class.Mass += c.Probability
	l.Cases = append(l.Cases, c)
}

// Network returns the one that was listed.
func (l *Listing) Network() *spec.Network { return l.network }

// Strategy returns the one that was listed.
func (l *Listing) Strategy() Strategy { return l.strategy }

// Options returns those of a session.
func (l *Listing) Options(session int) []Option { return l.strategy.Options([]int{session}) }

// CasesOf returns those of a session.
func (l *Listing) CasesOf(session int) []Case {
	return l.Cases[l.first[session]:][:len(l.Options(session))]
}

// CaseOf returns the index of a session's option among the cases.
func (l *Listing) CaseOf(session, option int) int { return l.first[session] + option }

// Draw returns the session and the choice of a case.
func (l *Listing) Draw(index int) topology.Draw {
	c := l.Cases[index]
	return topology.Draw{Entries: []int{c.Session}, Choice: l.Options(c.Session)[c.Option].Choice}
}

// Find returns the index of a case that has the session and the look of a draw, or -1.
func (l *Listing) Find(d topology.Draw) int {
	look, known := l.byKey[l.Look(d).Key()]
	for option, c := range l.CasesOf(d.Entries[0]) {
		if known && c.Look == look {
			return l.CaseOf(c.Session, option)
		}
	}
	return -1
}

// Certainty returns the probability of a case's session, given its look.
func (l *Listing) Certainty(index int) float64 {
	c := l.Cases[index]
	return min(l.joint(c.Session, c.Look)/l.Looks[c.Look].Mass, 1)
}

func (l *Listing) joint(session, look int) (p float64) {
	for _, c := range l.CasesOf(session) {
		if c.Look == look {
			p += c.Probability
		}
	}
	return p
}

// Anonymity returns α.
func (l *Listing) Anonymity() float64 {
	bits := 0.0
	for i, c := range l.Cases {
		bits -= c.Probability * math.Log2(l.Certainty(i))
	}
	return Share(bits, l.network.Prior.Entropy())
}

// Look is part of Law.
func (l *Listing) Look(d topology.Draw) *adversary.Look {
	return new(l.observer.Look(l.network.Session(d.Entries), d.Choice))
}

// LogMass is part of Law.
func (l *Listing) LogMass(look *adversary.Look) float64 {
	index, known := l.byKey[look.Key()]
	if !known {
		return math.Inf(-1)
	}
	return math.Log(l.Looks[index].Mass)
}

// LogJoint is part of Law.
func (l *Listing) LogJoint(entries []int, look *adversary.Look) float64 {
	index, known := l.byKey[look.Key()]
	if !known {
		return math.Inf(-1)
	}
	return math.Log(l.joint(entries[0], index))
}

// Alike is part of Law. It lists them all.
func (l *Listing) Alike(d topology.Draw, _ int, _ *rand.Rand) []Candidate {
	index := l.Find(d)
	if index < 0 {
		return []Candidate{{d.Entries, 1}}
	}
	return l.Behind(l.Cases[index].Look)
}

// Behind returns the sessions that show a look, in the order of the prior. The caller must not change them.
func (l *Listing) Behind(look int) []Candidate {
	if known, ok := l.alike.Load(look); ok {
		return known.([]Candidate)
	}
	var all []Candidate
	class := &l.Looks[look]
	for _, index := range class.Cases {
		c := l.Cases[index]
		if len(all) == 0 || all[len(all)-1].Entries[0] != c.Session {
			all = append(all, Candidate{Entries: []int{c.Session}})
		}
		all[len(all)-1].Probability += c.Probability / class.Mass
	}
	l.alike.Store(look, all)
	return all
}

// Shares is part of Law.
func (l *Listing) Shares(d topology.Draw, rng *rand.Rand) []float64 {
	shares := make([]float64, len(l.first))
	for _, c := range l.Alike(d, 0, rng) {
		shares[c.Entries[0]] = c.Probability
	}
	return shares
}

// SplitShares is part of Law. No session has two entries.
func (l *Listing) SplitShares(d topology.Draw, _ subset.Twins, rng *rand.Rand) []float64 {
	return l.Shares(d, rng)
}

// Example returns one of the draws that show a look.
func (l *Listing) Example(look int) topology.Draw { return l.Draw(l.Looks[look].Cases[0]) }

// Fragments is part of Law.
func (l *Listing) Fragments() (all []topology.Path) {
	known := map[string]bool{}
	for look := range l.Looks {
		d := l.Example(look)
		all = appendNew(all, l.network.Session(d.Entries).Observe(d.Covert), known)
	}
	return all
}
