package learner

import (
	"cmp"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/attacker"
	"github.com/veilhop/veilhop/internal/eavesdrop/measure"
	"github.com/veilhop/veilhop/internal/eavesdrop/streams"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// Features hold the cues of a run. A row is an index into the attacker's sessions.
type Features struct {
	// Rows counts the sessions that have cues.
	Rows  int
	Meter *measure.Meter
	// Pairs holds the meter's index of each pair that is a subject.
	Pairs []int

	nodes, links streams.Table
	// others are the tables whose cues are held against every node's role.
	others []streams.Table
	kinds  kinds
	// blocks is by kind and by role.
	blocks [][roles]block
	// Of all statistics, the first so many are pooled.
	statistics, pooled int

	pairSubjects map[int]int32
	// subjects holds those of nodes and of links.
	subjects map[[2]topology.ID]int32
}

// A block is the cues that go with a role.
type block struct {
	rows     [][]float32
	subjects int
	// A subject has width cues, which begin at stride times its number.
	width, stride int
	// pooled and single are where its statistics begin among all, or -1 if it has none of that kind.
	pooled, single int
}

func (f *Features) block(a Assignment) *block { return &f.blocks[a.Kind][a.Role] }

func (b *block) cues(row int, subject int32) []float32 {
	return b.rows[row][int(subject)*b.stride:][:b.width]
}

// NewFeatures puts together what the attacker and the ear have measured.
func NewFeatures(result *attacker.Result, ear *streams.Ear) *Features {
	f := &Features{Meter: result.Reading.Meter, Pairs: result.Measured, pairSubjects: map[int]int32{}, subjects: map[[2]topology.ID]int32{}}
	var indexes []int
	var scores [][]float32
	for _, session := range result.Sessions {
		if session.Scores != nil {
			indexes = append(indexes, session.Index)
			scores = append(scores, session.Scores)
		}
	}
	f.Rows = len(indexes)
	f.kinds = kindsOf(f.Meter.Network)
	f.nodes, f.links = ear.Nodes(indexes), ear.Links(indexes)
	if f.HasKinds() || f.Meter.Network.HasMessages() {
		f.nodes = ear.WithRhythms(f.nodes, periodsOf(f.Meter.Network), func(row int, id topology.ID) []time.Duration {
			return result.Reading.Sessions[row].Tracks[id].Sent
		})
	}
	for subject, p := range f.Pairs {
		f.pairSubjects[p] = int32(subject)
	}
	for _, table := range []*streams.Table{&f.nodes, &f.links} {
		for subject, ends := range table.Subjects {
			f.subjects[ends] = int32(subject)
		}
	}
	ofPairs := block{rows: scores, subjects: len(f.Pairs), width: len(f.Meter.Cues), stride: len(f.Meter.Cues)}
	byOthers := f.joinOthers(ear.Data(indexes), f.nodes)
	var blocks [roles]block
	for role := range roles {
		switch {
		case role.OfPair():
			blocks[role] = ofPairs
		case role <= OnPath:
			blocks[role] = blockOf(&f.nodes)
		case role == Hop:
			blocks[role] = blockOf(&f.links)
		default:
			blocks[role] = byOthers
		}
	}
	f.blocks = slices.Repeat([][roles]block{blocks}, 1+len(f.kinds.names))
	f.blocks[AnyFlow][Joined] = block{}
	f.numberStatistics()
	return f
}

func blockOf(t *streams.Table) block {
	return block{rows: t.Rows, subjects: len(t.Subjects), width: len(t.Cues), stride: len(t.Cues)}
}

// joinOthers returns a block in which every node has all cues of some tables, as far as the work allows.
func (f *Features) joinOthers(tables ...streams.Table) block {
	const mostProducts, usualRedraws = 20_000_000, 1000
	joined := block{rows: make([][]float32, f.Rows), subjects: len(f.Meter.Network.Nodes)}
	for _, table := range tables {
		width := len(table.Subjects) * len(table.Cues)
		if width == 0 || (1+len(f.kinds.names))*joined.subjects*(joined.width+width)*max(f.Rows, usualRedraws) > mostProducts {
			continue
		}
		f.others = append(f.others, table)
		joined.width += width
		for row := range joined.rows {
			joined.rows[row] = append(joined.rows[row], table.Rows[row]...)
		}
	}
	return joined
}

// eachBlock goes through them in order, each with the assignment for all its subjects.
func (f *Features) eachBlock(yield func(Assignment, *block) bool) {
	for kind := range f.blocks {
		for role := range roles {
			if !yield(Assignment{role, Pooled, Kind(kind)}, &f.blocks[kind][role]) {
				return
			}
		}
	}
}

// numberStatistics puts the pooled ones first. A single pair has one for any hidden role, and not one for each.
func (f *Features) numberStatistics() {
	for a, b := range f.eachBlock {
		b.pooled = -1
		if a.Role <= Hop {
			b.pooled = f.pooled
			f.pooled += b.width
		}
	}
	f.statistics = f.pooled
	for a, b := range f.eachBlock {
		b.single = -1
		if a.Role >= Hidden {
			b.single = f.statistics
			f.statistics += b.subjects * b.width
		}
	}
}

func (f *Features) numberOf(s Statistic) int {
	b := f.block(s.Assignment)
	if s.Subject == Pooled {
		return b.pooled + s.Cue
	}
	return b.single + int(s.Subject)*b.width + s.Cue
}

func (f *Features) statistic(number int) Statistic {
	for a, b := range f.eachBlock {
		if b.pooled >= 0 && number >= b.pooled && number < b.pooled+b.width {
			return Statistic{a, number - b.pooled}
		}
		if b.single >= 0 && number >= b.single && number < b.single+b.subjects*b.width {
			within := number - b.single
			a.Subject = int32(within / b.width)
			return Statistic{a, within % b.width}
		}
	}
	panic("no such statistic")
}

// Visible holds, by the meter's index, the pairs whose channels carry the same cells. All sessions with one look have the same.
type Visible map[int]bool

// VisibleIn returns the pairs that a draw's fragments join, in either order.
func (f *Features) VisibleIn(d topology.Draw) Visible {
	visible := Visible{}
	for _, fragment := range f.Meter.Network.Session(d.Entries).Observe(d.Covert) {
		for to := range fragment {
			for _, from := range fragment[:to] {
				p, known := f.Meter.Find(from, fragment[to])
				if known {
					visible[p], visible[f.Meter.All[p].Reverse] = true, true
				}
			}
		}
	}
	return visible
}

// Assignments returns the roles that a session gives, each once.
func (f *Features) Assignments(entries []int, visible Visible) []Assignment {
	var all []Assignment
	flows := f.Meter.Network.Session(entries).Flows
	for i := range flows {
		kinds := f.kinds.of(&flows[i])
		f.eachRole(flows[i].Path, visible, func(role Role, subject int32) {
			for _, kind := range kinds {
				if f.blocks[kind][role].width > 0 {
					all = append(all, Assignment{role, subject, kind})
				}
			}
		})
	}
	slices.SortFunc(all, func(a, b Assignment) int {
		return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Role, b.Role), cmp.Compare(a.Subject, b.Subject))
	})
	return slices.Compact(all)
}

// needs reports whether a cue of an assignment is taken from any of some nodes.
func (f *Features) needs(a Assignment, cue int, nodes topology.Set) bool {
	var ends [2]topology.ID
	switch {
	case a.Role.OfPair():
		pair := &f.Meter.All[f.Pairs[a.Subject]]
		ends = [2]topology.ID{pair.From, pair.To}
	case a.Role <= OnPath:
		ends = f.nodes.Subjects[a.Subject]
	case a.Role == Hop:
		ends = f.links.Subjects[a.Subject]
	default:
		ends = f.otherSubject(cue)
	}
	return nodes.Has(ends[0]) || nodes.Has(ends[1])
}

// otherSubject returns the one that has a cue of joinOthers.
func (f *Features) otherSubject(cue int) [2]topology.ID {
	for _, table := range f.others {
		width := len(table.Subjects) * len(table.Cues)
		if cue < width {
			return table.Subjects[cue/len(table.Cues)]
		}
		cue -= width
	}
	panic("no such cue")
}

// eachRole visits those that a path gives.
func (f *Features) eachRole(path topology.Path, visible Visible, assign func(role Role, subject int32)) {
	destination := len(path) - 1
	f.Meter.Along(path, func(p, from, to int) {
		if visible[p] {
			assign(Joined, f.pairSubjects[p])
			return
		}
		assign(pairRole(from, to, destination), f.pairSubjects[p])
		assign(Hidden, f.pairSubjects[p])
	})
	for place, id := range path {
		own, byOthers := nodeRoles(place, destination)
		assign(byOthers, int32(id))
		if subject, heard := f.subjects[[2]topology.ID{id, id}]; heard {
			assign(own, subject)
			assign(OnPath, subject)
		}
	}
	for place := range destination {
		if subject, heard := f.subjects[[2]topology.ID(path[place:])]; heard {
			assign(Hop, subject)
		}
	}
}
