package streams

import (
	"cmp"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/veilhop/veilhop/internal/model/topology"
)

// A Table holds the same cues for each of some nodes or links, in each of some sessions.
type Table struct {
	// Subjects are a sender and a recipient, or one node twice.
	Subjects [][2]topology.ID
	// Cues are phrases in which %s stands for the subject.
	Cues []string
	// Rows holds, by session, each subject's cues in turn. A value is the normal score of its
	// rank among the sessions, so that no scale and no outlier matters.
	Rows [][]float32
}

// A group is the streams of one kind that belong to a subject.
type group struct {
	name    string
	subject func(s *stream) (ends [2]topology.ID, belongs bool)
}

func sentBy(name string, kind service) group {
	return group{name, func(s *stream) ([2]topology.ID, bool) {
		return [2]topology.ID{s.from.node, s.from.node}, s.from.service == kind
	}}
}

func sentTo(name string, kind service) group {
	return group{name, func(s *stream) ([2]topology.ID, bool) {
		return [2]topology.ID{s.to.node, s.to.node}, s.to.service == kind
	}}
}

func sentBetween(name string, kind service) group {
	return group{name, func(s *stream) ([2]topology.ID, bool) {
		return [2]topology.ID{s.from.node, s.to.node}, s.from.service == kind && s.to.service == kind
	}}
}

// Nodes returns each node's cues for the sessions with the given indexes.
func (e *Ear) Nodes(sessions []int) Table {
	return e.table(sessions, sentBy("in the cells of %s", cells), sentBy("from the link port of %s", link), sentTo("to the link port of %s", link),
		sentBy("from the control port of %s", control), sentTo("to the control port of %s", control))
}

// Links is like Nodes. It is empty unless the capture says to whom each packet went.
func (e *Ear) Links(sessions []int) Table {
	return e.table(sessions, sentBetween("in the copies of cells on %s", cells), sentBetween("between the link ports on %s", link))
}

// whens begin with the time in which a session is handed out.
var whens = [...]string{"well before", "just before", "early in", "late in", "just after"}

func (e *Ear) table(sessions []int, groups ...group) (t Table) {
	merged, places := make([]map[int][]half, len(groups)), map[[2]topology.ID]int{}
	for g := range groups {
		merged[g] = map[int][]half{}
		for _, s := range e.streams {
			if subject, belongs := groups[g].subject(s); belongs {
				if _, known := places[subject]; !known {
					places[subject], t.Subjects = len(places), append(t.Subjects, subject)
				}
				merged[g][places[subject]] = mergeAll(merged[g][places[subject]], s.halves)
			}
		}
	}
	var columns [][][]float32 // by cue and by subject
	ranks := newRanks(len(sessions))
	for g := range groups {
		for cue := range measures * len(whens) {
			measure, when, column, varies := cue/len(whens), cue%len(whens), make([][]float32, len(t.Subjects)), false
			shift := when
			if when >= 2 {
				shift += 2 * e.ahead
			}
			for subject, halves := range merged[g] {
				column[subject] = ranks.scores(func(i int) float32 { return halves[2*sessions[i]+shift].value(measure) })
				varies = varies || column[subject] != nil
			}
			if varies {
				columns, t.Cues = append(columns, column), append(t.Cues, measureNames[measure]+" "+groups[g].name+", "+whens[when]+" a session")
			}
		}
	}
	for i := range sessions {
		row := make([]float32, len(t.Subjects)*len(columns))
		for cue, column := range columns {
			for subject, values := range column {
				if values != nil {
					row[subject*len(columns)+cue] = values[i]
				}
			}
		}
		t.Rows = append(t.Rows, row)
	}
	return t
}

func mergeAll(known, more []half) []half {
	if known == nil {
		return more
	}
	known = slices.Clone(known)
	for i := range known {
		known[i].merge(&more[i])
	}
	return known
}

// ranks holds the normal score of every half rank.
type ranks []float32

func newRanks(n int) ranks {
	r := make(ranks, 2*n)
	for i := 1; i < len(r); i++ {
		r[i] = float32(distuv.UnitNormal.Quantile(float64(i) / float64(len(r))))
	}
	return r
}

// scores gives equal values the score of their middle rank. NaN ranks lowest. It
// returns nil if all are equal.
func (r ranks) scores(value func(i int) float32) []float32 {
	values, order := make([]float32, len(r)/2), make([]int, len(r)/2)
	for i := range values {
		values[i], order[i] = value(i), i
	}
	slices.SortFunc(order, func(a, b int) int { return cmp.Compare(values[a], values[b]) })
	for first, last := 0, 0; first < len(order); first = last {
		for last < len(order) && cmp.Compare(values[order[last]], values[order[first]]) == 0 {
			last++
		}
		if last-first == len(order) {
			return nil
		}
		for _, i := range order[first:last] {
			values[i] = r[first+last]
		}
	}
	return values
}
