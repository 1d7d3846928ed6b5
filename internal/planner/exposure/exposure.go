// Package exposure says what a strategy gives away beyond its mean α: whom it exposes most, and what an
// attacker gains by remembering.
package exposure

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/parallel"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// Identifying is the posterior from which a session counts as identified.
const Identifying = 0.99

// An Exposure is what the mean α does not show.
type Exposure struct {
	// Identified is the share of sessions whose secret the eavesdropper can name: their routes, or their ends.
	Identified float64 `json:"identified"`
	// EndsIdentified is the share in which it can name who talks to whom. It is nil where that names the session.
	EndsIdentified *float64 `json:"ends_identified,omitempty"`
	// Sources holds the anonymity of each source's destination: its entropy given what
	// is seen and that the source sends, over its entropy given only the latter. A
	// source with one possible destination is left out. So are all, unless the prior's entries are whole sessions:
	// the entries' shares do not say which of a source's flows run together. With replies both ends are sources,
	// so this is the anonymity of with whom a node talks, given that it does, whoever called.
	Sources map[string]float64 `json:"sources"`
	// Worst is the source for which that is lowest.
	Worst string `json:"worst_source"`
	// Flows is for sessions of several flows, and has the worst first.
	Flows []Ends `json:"flows,omitempty"`
}

// Ends are those of a flow. Anonymity is the entropy of whether they talk given what is seen, over
// that entropy before. With replies, that is whether either has called the other: TwoWay is then set, and the
// pair is named once. Who called counts towards α, and not towards this.
type Ends struct {
	From      string  `json:"source"`
	To        string  `json:"destination"`
	TwoWay    bool    `json:"two_way,omitempty"`
	Anonymity float64 `json:"alpha"`
}

// Note enters a source.
func (e *Exposure) Note(source string, anonymity float64) {
	e.Sources[source] = anonymity
	if e.Worst == "" || anonymity < e.Sources[e.Worst] {
		e.Worst = source
	}
}

// WorstFirst sorts flows by their anonymity.
func WorstFirst(all []Ends) []Ends {
	slices.SortFunc(all, func(a, b Ends) int {
		return cmp.Or(cmp.Compare(a.Anonymity, b.Anonymity), cmp.Compare(a.From, b.From), cmp.Compare(a.To, b.To))
	})
	return all
}

// A posterior is what one look leaves of the prior. Every figure of an Exposure is a weighted mean over posteriors.
type posterior struct {
	weight float64
	// identified is the probability that the look identifies its session, and endsIdentified that it does its ends.
	identified, endsIdentified float64
	// shares holds the entries that the session may have.
	shares []share
}

type share struct {
	entry       int
	probability float64
}

// Of returns the exact exposure, from every look.
func Of(listing *law.Listing) Exposure {
	t := newTally(listing.Network())
	var shares []share
	for _, class := range listing.Looks {
		shares = shares[:0]
		for _, index := range class.Cases { // those of one session are adjacent
			c := listing.Cases[index]
			if len(shares) == 0 || shares[len(shares)-1].entry != c.Session {
				shares = append(shares, share{entry: c.Session})
			}
			shares[len(shares)-1].probability += c.Probability / class.Mass
		}
		p := posterior{weight: class.Mass, shares: shares}
		for _, s := range shares {
			if s.probability >= Identifying {
				p.identified = s.probability
			}
		}
		for _, index := range class.Cases {
			if listing.EndsCertainty(index) >= Identifying {
				p.endsIdentified += listing.Cases[index].Probability / class.Mass
			}
		}
		if p.weight > 0 {
			t.add(p)
		}
	}
	return t.exposure(0)
}

// Estimate returns the exposure of any law from independent draws. It leaves out the pairs that
// talk, or are silent, in too few of them.
//
// Each distinct look counts with its probability over the chance that it was drawn at all (the Horvitz-Thompson
// estimator). For rare looks that is the plain mean over the draws, and once every look was drawn it is exact.
func Estimate(l law.Law, draws []topology.Draw) Exposure {
	const fewestDraws = 5
	var byLook [][]topology.Draw
	numbers := map[string]int{}
	for _, d := range draws {
		key := l.Look(d).Key()
		number, known := numbers[key]
		if !known {
			number = len(byLook)
			numbers[key] = number
			byLook = append(byLook, nil)
		}
		byLook[number] = append(byLook[number], d)
	}
	t, posteriors := newTally(l.Network()), make([]posterior, len(byLook))
	parallel.For(len(byLook), func(i int) {
		posteriors[i] = t.estimatePosterior(l, byLook[i], len(draws), rand.New(rand.NewPCG(3, uint64(i))))
	})
	for _, p := range posteriors {
		t.add(p)
	}
	return t.exposure(fewestDraws / float64(len(draws)))
}

// estimatePosterior takes the draws that have one look, out of so many in all.
func (t *tally) estimatePosterior(l law.Law, alike []topology.Draw, draws int, rng *rand.Rand) posterior {
	p := posterior{weight: 1 / float64(draws)}
	mass := min(math.Exp(l.LogMass(l.Look(alike[0]))), 1)
	if mass > 0 {
		drawnAtAll := -math.Expm1(float64(draws) * math.Log1p(-mass))
		p.weight = mass / drawnAtAll
	}
	// Shares may run a chain from the draw. Several make up for its noise where the look weighs much.
	const drawsPerChain = 10
	chains := 1 + len(alike)/drawsPerChain
	shares := make([]float64, len(l.Network().Prior.Entries()))
	for _, d := range alike[:chains] {
		for entry, probability := range l.SplitShares(d, t.twins, rng) {
			shares[entry] += probability / float64(chains)
		}
	}
	for entry, probability := range shares {
		if probability > 0 {
			p.shares = append(p.shares, share{entry, probability})
		}
	}
	for _, d := range alike {
		bits, _ := law.Equivocation(l, d)
		if math.Exp2(-bits) >= Identifying {
			p.identified += 1 / float64(len(alike))
		}
		if !l.Network().Prior.EndsTellAll() {
			bits, _ = law.EndsEquivocation(l, d)
		}
		if math.Exp2(-bits) >= Identifying {
			p.endsIdentified += 1 / float64(len(alike))
		}
	}
	return p
}
