package law

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/model/adversary"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// EndsEquivocation is like Equivocation, but for the session's ends (E): who talks to whom. Its mean is H(E|Ŝ).
func EndsEquivocation(l Law, d topology.Draw) (bits float64, possible bool) {
	look := l.Look(d)
	if math.IsInf(l.LogJoint(d.Entries, look), -1) {
		return 0, false
	}
	return max(l.LogMass(look)-l.LogEndsJoint(d.Entries, look), 0) / math.Ln2, true
}

// HidesOnlyEnds reports whether a network's secret is the ends, and they say less than the routes.
func HidesOnlyEnds(network *spec.Network) bool {
	return network.Secret == spec.Ends && !network.Prior.EndsTellAll()
}

type endsAndLook struct{ ends, look int }

// endsJoint returns the probability of a session's ends together with a look.
func (l *Listing) endsJoint(session, look int) float64 {
	if l.network.Prior.EndsTellAll() {
		return l.joint(session, look)
	}
	ends := l.network.Prior.Ends()
	l.sumEnds.Do(func() {
		l.byEnds = map[endsAndLook]float64{}
		for _, c := range l.Cases {
			l.byEnds[endsAndLook{ends[c.Session], c.Look}] += c.Probability
		}
	})
	return l.byEnds[endsAndLook{ends[session], look}]
}

// EndsCertainty returns the probability of a case's ends, given its look.
func (l *Listing) EndsCertainty(index int) float64 {
	c := l.Cases[index]
	return min(l.endsJoint(c.Session, c.Look)/l.Looks[c.Look].Mass, 1)
}

// EndsAnonymity returns the α of the ends, H(E|Ŝ)/H(E).
func (l *Listing) EndsAnonymity() float64 {
	bits := 0.0
	for i, c := range l.Cases {
		bits -= c.Probability * math.Log2(l.EndsCertainty(i))
	}
	return Share(bits, l.network.Prior.EndsEntropy())
}

// LogEndsJoint is part of Law.
func (l *Listing) LogEndsJoint(entries []int, look *adversary.Look) float64 {
	index, known := l.byKey[look.Key()]
	if !known {
		return math.Inf(-1)
	}
	return math.Log(l.endsJoint(entries[0], index))
}

// LogEndsJoint is part of Law. It weighs the sessions behind the look that have only the given pairs. Each
// has a route of every one of those, since it has as many entries, and no two of one pair.
func (s *Sampler) LogEndsJoint(entries []int, look *adversary.Look) float64 {
	own := s.LogJoint(entries, look)
	if s.network.Prior.EndsTellAll() {
		return own
	}
	ends := s.network.Prior.Ends()
	pairs := make([]int, len(entries))
	for i, entry := range entries {
		pairs[i] = ends[entry]
	}
	slices.Sort(pairs)
	ofThesePairs := func(entry int) bool { return slices.Contains(pairs, ends[entry]) }
	key := weighed{look: look.Key(), pairs: fmt.Sprint(pairs)}
	terms := make([]float64, len(s.options))
	for i, option := range s.options {
		key.choice = option.Choice
		terms[i] = math.Log(option.Probability) + s.logTotalAmong(look, key, ofThesePairs)
	}
	return max(floats.LogSumExp(terms)-s.logTotal, own) // an estimate may miss the session itself
}
