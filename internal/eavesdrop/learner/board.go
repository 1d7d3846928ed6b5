// Package learner finds what the cues say about sessions that the plan makes look alike.
//
// A session gives roles to nodes, links and pairs of channels. A test adds up one cue over
// all that hold a role, in all sessions. Told which sessions ran, the learner can say which test
// stands out most from chance, and can learn from that to guess other sessions.
package learner

import (
	"slices"
	"sync"

	"github.com/veilhop/veilhop/internal/eavesdrop/attacker"
	"github.com/veilhop/veilhop/internal/eavesdrop/streams"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A Role is what a session makes of a subject.
type Role uint8

// The first roles are those of a hidden pair: two channels on a path, which no fragment joins.
const (
	IntoRelay Role = iota
	IntoDestination
	TwoHops
	FurtherHops
	// Hidden is any of the above.
	Hidden
	Source
	Relay
	Destination
	// OnPath is any of the three above.
	OnPath
	// Hop is the role of a link, hidden or not.
	Hop
	// The last three roles are held against the cues of all nodes, and not only the holder's.
	SourceByOthers
	RelayByOthers
	DestinationByOthers
	roles
)

// Timing reports whether r is the role of a pair.
func (r Role) Timing() bool { return r <= Hidden }

// Pooled stands for all subjects that hold a role.
const Pooled = -1

// A Claim gives a role to a subject: a pair of attacker.Result.Measured, or a subject of a table.
type Claim struct {
	Role    Role
	Subject int32
}

// A Test is a cue, for the subject of a claim or Pooled.
type Test struct {
	Claim
	Cue int
}

// A sheet is the cues that go with a role.
type sheet struct {
	rows     [][]float32
	subjects int
	// A subject has width cues, which begin at stride times its number.
	width, stride int
	// pooled and own are where its tests begin among all, or -1 if it has none of that kind.
	pooled, own int
}

func (s *sheet) cues(row int, subject int32) []float32 {
	return s.rows[row][int(subject)*s.stride:][:s.width]
}

// A Board holds the cues of a run. A row is an index into Result.Sessions.
type Board struct {
	*attacker.Result
	// Rows counts the sessions that have cues.
	Rows int

	nodes, links streams.Table
	sheets       [roles]sheet
	// The first pools of the tests are pooled.
	tests, pools int
	pairs        map[int]int32
	subjects     map[[2]topology.ID]int32
	claims       sync.Map // by session and look
}

// NewBoard puts together what the attacker and the ear have measured.
func NewBoard(result *attacker.Result, ear *streams.Ear) *Board {
	const mostByOthers = 20_000_000 // products
	b := &Board{Result: result, pairs: map[int]int32{}, subjects: map[[2]topology.ID]int32{}}
	var indexes []int
	var scores [][]float32
	for ; b.Rows < len(result.Sessions) && result.Sessions[b.Rows].Scores != nil; b.Rows++ {
		indexes, scores = append(indexes, result.Sessions[b.Rows].Index), append(scores, result.Sessions[b.Rows].Scores)
	}
	b.nodes, b.links = ear.Nodes(indexes), ear.Links(indexes)
	for i, p := range result.Measured {
		b.pairs[p] = int32(i)
	}
	for _, t := range []*streams.Table{&b.nodes, &b.links} {
		for i, subject := range t.Subjects {
			b.subjects[subject] = int32(i)
		}
	}
	of := func(t *streams.Table) sheet {
		return sheet{rows: t.Rows, subjects: len(t.Subjects), width: len(t.Cues), stride: len(t.Cues)}
	}
	others := sheet{rows: b.nodes.Rows, subjects: len(result.Cases.Network().Nodes), width: len(b.nodes.Subjects) * len(b.nodes.Cues)}
	if others.subjects*others.width*max(b.Rows, 1000) > mostByOthers {
		others.width = 0
	}
	for role := range roles {
		switch s := &b.sheets[role]; {
		case role.Timing():
			*s = sheet{rows: scores, subjects: len(result.Measured), width: len(result.Meter.Cues), stride: len(result.Meter.Cues)}
		case role < Hop:
			*s = of(&b.nodes)
		case role == Hop:
			*s = of(&b.links)
		default:
			*s = others
		}
		if b.sheets[role].pooled = -1; role <= Hop {
			b.sheets[role].pooled, b.pools = b.pools, b.pools+b.sheets[role].width
		}
	}
	b.tests = b.pools
	for role := range roles {
		s := &b.sheets[role]
		if s.own = -1; role >= Hidden {
			s.own, b.tests = b.tests, b.tests+s.subjects*s.width
		}
	}
	return b
}

func (b *Board) index(t Test) int {
	s := &b.sheets[t.Role]
	if t.Subject == Pooled {
		return s.pooled + t.Cue
	}
	return s.own + int(t.Subject)*s.width + t.Cue
}

func (b *Board) test(index int) Test {
	for role, s := range b.sheets {
		if cue := index - s.pooled; s.pooled >= 0 && cue >= 0 && cue < s.width {
			return Test{Claim{Role(role), Pooled}, cue}
		} else if i := index - s.own; s.own >= 0 && i >= 0 && i < s.subjects*s.width {
			return Test{Claim{Role(role), int32(i / s.width)}, i % s.width}
		}
	}
	panic("no such test")
}

// Claims returns the roles that a session of the prior gives, if it shows a look.
func (b *Board) Claims(session, look int) []Claim {
	if known, ok := b.claims.Load([2]int{session, look}); ok {
		return known.([]Claim)
	}
	var claims []Claim
	claim := func(role Role, subject int32) {
		if c := (Claim{role, subject}); b.sheets[role].width > 0 && !slices.Contains(claims, c) {
			claims = append(claims, c)
		}
	}
	seen := b.Cases.Fragments(look)
	for _, flow := range b.Cases.Network().Prior.Entries()[session].Flows {
		path, last := flow.Path, len(flow.Path)-1
		b.Meter.Along(path, func(p, from, to int) {
			if seen.Joins(path[from], path[to]) || seen.Joins(path[to], path[from]) {
				return
			}
			role := min(IntoDestination+Role(min(to-from-1, 2)), FurtherHops)
			if role == IntoDestination && to < last {
				role = IntoRelay
			}
			claim(role, b.pairs[p])
			claim(Hidden, b.pairs[p])
		})
		for i, id := range path {
			role := Source + Role(min(i, 1)+i/last)
			if subject, heard := b.subjects[[2]topology.ID{id, id}]; heard {
				claim(role, subject)
				claim(OnPath, subject)
			}
			claim(role-Source+SourceByOthers, int32(id))
			if subject, heard := b.subjects[[2]topology.ID{path[max(i-1, 0)], id}]; heard && i > 0 {
				claim(Hop, subject)
			}
		}
	}
	b.claims.Store([2]int{session, look}, claims)
	return claims
}
