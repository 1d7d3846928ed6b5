package dataset

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/veilhop/veilhop/internal/results/roc"
)

// mostFlows bounds a test part whose pairs are scored.
const mostFlows = 10_000

// A naming is the way that an export named the files of its test part.
type naming struct {
	pairing
	firstInflow, firstOutflow int
}

// namingOf tells by an answer which export it is for. Each has its own range of names.
func (r *Run) namingOf(a answer) (n naming, warnings []string) {
	if r.Pairs < pairsVersion && a.ids[0] < firstInflow {
		warning := "these names are from 0, so the answers are scored for the export of an earlier release; for a new export, give the names of its files"
		return naming{pairing: shuffled(r.heardFlows(testPart), r.Seed)}, []string{warning}
	}
	p, _ := r.pairing(testPart)
	if a.ids[0] < firstShared {
		return naming{p, firstInflow, firstOutflow}, nil
	}
	slices.Sort(p.outflows)
	return naming{p, firstShared, firstShared}, nil
}

// trialOf returns the place of an answer among all pairs.
func (n naming) trialOf(a answer) (int, error) {
	count := len(n.flows)
	in, out := a.ids[0]-n.firstInflow, a.ids[1]-n.firstOutflow
	switch {
	case in < 0 && a.ids[0] < count:
		return 0, fmt.Errorf("line %d: inflow %d looks like a place in a list; give the name of its file in test/inflow", a.line, a.ids[0])
	case in < 0 || in >= count:
		return 0, fmt.Errorf("line %d: inflow %d is not of the test part; give the name of its file, from %d to %d", a.line, a.ids[0], n.firstInflow, n.firstInflow+count-1)
	case out < 0 || out >= count:
		return 0, fmt.Errorf("line %d: outflow %d is not of the test part; give the name of its file, from %d to %d", a.line, a.ids[1], n.firstOutflow, n.firstOutflow+count-1)
	}
	return in*count + out, nil
}

// trials returns all pairs, with the lowest score.
func (n naming) trials() []roc.Trial {
	joined := setOf(n.flows)
	trials := make([]roc.Trial, 0, len(n.flows)*len(n.flows))
	for _, in := range n.flows {
		for _, owner := range n.outflows {
			out := n.flows[owner]
			trials = append(trials, roc.Trial{Score: float32(math.Inf(-1)), True: in.session == out.session && joined[flow{in.session, in.from, out.to}]})
		}
	}
	return trials
}

// scorePairs fills in the result. Pairs without an answer get the lowest score.
func (r *Run) scorePairs(rows []answer, result *Result) error {
	if len(rows) == 0 {
		return errors.New("there is a header, and no answer below it")
	}
	names, warnings := r.namingOf(rows[0])
	if len(names.flows) > mostFlows {
		return fmt.Errorf("the test part has %d flows, and the limit for scoring pairs is %d; export with a larger --train", len(names.flows), mostFlows)
	}
	trials := names.trials()
	answered := make([]bool, len(trials))
	for _, a := range rows {
		i, err := names.trialOf(a)
		if err != nil {
			return err
		}
		if answered[i] {
			return fmt.Errorf("line %d: inflow %d and outflow %d have another score", a.line, a.ids[0], a.ids[1])
		}
		answered[i] = true
	}
	// Ranks keep apart the scores that are too close for a trial's precision.
	slices.SortFunc(rows, func(a, b answer) int { return cmp.Compare(a.value, b.value) })
	rank := uint32(0)
	for k, a := range rows {
		if k > 0 && a.value != rows[k-1].value {
			rank++
		}
		i, _ := names.trialOf(a) // checked above
		trials[i].Score = math.Float32frombits(math.Float32bits(1) + rank)
	}
	result.ROC = roc.Of(trials)
	if result.ROC == nil {
		return errors.New("a ROC curve needs a test part with both true and false pairs")
	}
	result.Unanswered = len(trials) - len(rows)
	if result.Unanswered > 0 {
		warnings = append(warnings, fmt.Sprintf("%d of the %d pairs have no answer, and are ranked last", result.Unanswered, len(trials)))
	}
	result.Warnings = append(result.Warnings, warnings...)
	return nil
}
