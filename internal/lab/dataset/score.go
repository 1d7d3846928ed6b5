package dataset

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/files/table"
	"github.com/veilhop/veilhop/internal/results/roc"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/internal/results/score"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/internal/results/verdict"
)

// A Result is for one kind of answers: probabilities of sessions, or scores of pairs.
type Result struct {
	Format    int                `json:"format"`
	Adversary *summary.Adversary `json:"adversary"`
	Anonymity *verdict.Score     `json:"anonymity,omitempty"`
	ROC       *roc.Curve         `json:"roc,omitempty"`
	// Unanswered counts the pairs that have no score.
	Unanswered int `json:"unanswered_pairs,omitempty"`
	// Warnings say how the answers were read, where that was a choice, and what they lack.
	Warnings []string `json:"warnings,omitempty"`
}

// Score reads answers as a table. The decimal mark may be unknown.
func (r *Run) Score(in io.Reader, decimal table.Mark) (*Result, error) {
	if r.Order == nil {
		return nil, fmt.Errorf("%s has not been exported, so no answers can be for it; run veilhop export first", r.dir)
	}
	file, err := readAnswers(in, decimal)
	if err != nil {
		return nil, err
	}
	result := &Result{Format: runfolder.Format, Adversary: summary.AdversaryOf(r.Network), Warnings: file.notes}
	if file.pairs {
		err = r.scorePairs(file.rows, result)
	} else {
		result.Anonymity, err = r.scoreSessions(file.rows)
	}
	if err != nil {
		return nil, file.explain(err)
	}
	if result.Anonymity != nil {
		result.ROC = result.Anonymity.ROC
		result.Anonymity.ROC = nil
		result.Warnings = append(result.Warnings, result.Anonymity.Warnings...)
	}
	if file.cut != "" {
		result.Warnings = append(result.Warnings, file.cut)
	}
	return result, nil
}

// sessionsUnscorable returns why probabilities of this run's sessions cannot be scored, or nil.
func (r *Run) sessionsUnscorable() error {
	switch {
	case !r.Prior.Listed() || !r.HasSecret():
		return errors.New("probabilities of sessions need a listed prior of several sessions; score pairs instead, from veilhop export --pairs")
	case !score.HasSecret(r.Network):
		return errors.New("the file has secret: ends, and all its sessions have the same; there is nothing to guess")
	case r.Lasting > 0:
		return errors.New("with lasting, one session's answer may rest on the others of its life, and the test of answers takes each alone; score pairs, from veilhop export --pairs")
	case r.Unknown != nil && r.Stay > 0:
		return errors.New("with stay and known: false, one secret is seen by several adversaries, and the plan has no α for that; run without one of the two, or score pairs, from veilhop export --pairs")
	}
	return nil
}

func (r *Run) scoreSessions(rows []answer) (*verdict.Score, error) {
	if err := r.sessionsUnscorable(); err != nil {
		return nil, err
	}
	answers, lines := make([]verdict.Answer, len(r.draws)), make([]int, len(r.draws))
	for _, a := range rows {
		id, label := a.ids[0], a.ids[1]
		switch {
		case id >= len(r.Order) || r.Order[id] < r.Train:
			return nil, fmt.Errorf("line %d: session %d is not of the test part, which is %d to %d", a.line, id, r.Train, len(r.Order)-1)
		case label >= len(r.Prior.Entries()):
			return nil, fmt.Errorf("line %d: label %d is not in prior.csv, which has 0 to %d", a.line, label, len(r.Prior.Entries())-1)
		case lines[id] == 0:
			answers[r.Order[id]], lines[id] = verdict.Answer{Index: r.Order[id], Belief: map[int]float64{}}, a.line
		}
		if _, twice := answers[r.Order[id]].Belief[label]; twice {
			return nil, fmt.Errorf("line %d: session %d has label %d twice", a.line, id, label)
		}
		answers[r.Order[id]].Belief[label] = a.value
	}
	for id := r.Train; id < len(r.Order); id++ {
		belief := answers[r.Order[id]].Belief
		total := floats.Sum(slices.Sorted(maps.Values(belief)))
		if lines[id] == 0 {
			return nil, fmt.Errorf("session %d has no answer; every session of the test part needs one, if only the prior", id)
		} else if math.Abs(total-1) > 0.01 {
			return nil, fmt.Errorf("line %d: the probabilities of session %d add up to %.4g, and not to 1", lines[id], id, total)
		}
		for label := range belief {
			belief[label] /= total
		}
	}
	first := r.Train // which a label gives away, as long as that session stays
	for r.Stay > 0 && r.Train > 0 && first < len(r.draws)-1 && slices.Equal(r.draws[first].Entries, r.draws[r.Train-1].Entries) {
		first++
	}
	all := verdict.Answers{Law: r.Law(), Facts: r.Facts, Draws: r.draws, Capture: r.exported(), Edited: r.Edited(), All: answers[first:]}
	return all.Score(), nil
}
