package streams

import (
	"slices"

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

// with returns a table with the cues of both, which have the same subjects and rows.
func (t Table) with(more Table) Table {
	both := Table{Subjects: t.Subjects, Cues: slices.Concat(t.Cues, more.Cues), Rows: make([][]float32, len(t.Rows))}
	for row := range both.Rows {
		for s := range t.Subjects {
			both.Rows[row] = append(both.Rows[row], t.Rows[row][s*len(t.Cues):][:len(t.Cues)]...)
			both.Rows[row] = append(both.Rows[row], more.Rows[row][s*len(more.Cues):][:len(more.Cues)]...)
		}
	}
	return both
}

// A subject is an element of Table.Subjects.
type subject = [2]topology.ID

// A tableBuilder collects a Table cue by cue.
type tableBuilder struct {
	subjects []subject
	sessions []int
	normal   normalScores
	cues     []string
	// scores is indexed by cue, subject and session. A subject for which a cue never varies has nil.
	scores [][][]float32
}

func newTableBuilder(subjects []subject, sessions []int) *tableBuilder {
	return &tableBuilder{subjects: subjects, sessions: sessions, normal: newNormalScores(len(sessions))}
}

// add appends a cue, unless it is the same in all sessions for every subject.
func (b *tableBuilder) add(cue string, value func(of subject, session int) float32) {
	scores := make([][]float32, len(b.subjects))
	values := make([]float32, len(b.sessions))
	for s, of := range b.subjects {
		for i, session := range b.sessions {
			values[i] = value(of, session)
		}
		scores[s] = b.normal.of(values)
	}
	if slices.ContainsFunc(scores, func(s []float32) bool { return len(s) > 0 }) {
		b.cues = append(b.cues, cue)
		b.scores = append(b.scores, scores)
	}
}

func (b *tableBuilder) table() Table {
	t := Table{Subjects: b.subjects, Cues: b.cues}
	for i := range b.sessions {
		row := make([]float32, len(b.subjects)*len(b.cues))
		for cue, bySubject := range b.scores {
			for s, scores := range bySubject {
				if scores != nil {
					row[s*len(b.cues)+cue] = scores[i]
				}
			}
		}
		t.Rows = append(t.Rows, row)
	}
	return t
}
