package verdict

import (
	"slices"

	"github.com/veilhop/veilhop/internal/eavesdrop/attacker"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A Relation is what two channels truly have to do with each other in a session.
type Relation int

// The second channel follows the first on a fragment, or on a path but across a
// covert relay, or not at all. A dependence of a hidden pair is a leak.
const (
	Visible Relation = iota
	Hidden
	Unrelated
)

func (r *Run) relation(session *attacker.Session, from, to topology.ID) Relation {
	d := r.Draws[session.Index]
	actual := &r.Network.Sessions[d.Session]
	if !slices.ContainsFunc(actual.Flows, func(f topology.Flow) bool { return f.Path.Joins(from, to) }) {
		return Unrelated
	}
	if fragments := actual.Observe(d.Covert); fragments.Joins(from, to) || fragments.Joins(to, from) {
		return Visible
	}
	return Hidden
}

// Classify returns the relation behind a dependence, and its two nodes.
func (r *Run) Classify(session *attacker.Session, found attacker.Dependence) (Relation, [2]topology.ID) {
	from, _ := r.Network.Lookup(found.From)
	to, _ := r.Network.Lookup(found.To)
	if r.relation(session, to, from) == Visible { // rounded times blur the order
		return Visible, [2]topology.ID{to, from}
	}
	return r.relation(session, from, to), [2]topology.ID{from, to}
}

// Pairs adds up each pair over the sessions in which it has the given relation.
func (r *Run) Pairs(relation Relation) []attacker.Pair {
	return r.Result.Sum(func(session *attacker.Session, from, to topology.ID) bool {
		return r.relation(session, from, to) == relation
	})
}
