package dataset

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/files/text"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/results/roc"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/internal/results/verdict"
)

// mostRows bounds a file of answers.
const mostRows = 20_000_000

// A Result is for one kind of answers: probabilities of sessions, or scores of pairs.
type Result struct {
	Format    int            `json:"format"`
	Anonymity *verdict.Score `json:"anonymity,omitempty"`
	ROC       *roc.Curve     `json:"roc,omitempty"`
}

// An answer is two ids and a number: a session, a label and its probability, or an inflow, an outflow and their score.
type answer struct {
	line  int
	ids   [2]int
	value float64
}

var columns = [2][3]string{{"session", "label", "probability"}, {"inflow", "outflow", "score"}}

// Score reads answers as CSV.
func (r *Run) Score(in io.Reader) (result *Result, err error) {
	if r.Order == nil {
		return nil, fmt.Errorf("%s has not been exported, so no answers can be for it; run veilhop export first", r.dir)
	}
	answers, pairs, err := readAnswers(in)
	if result = (&Result{Format: runfolder.Format}); err == nil && pairs {
		result.ROC, err = r.scorePairs(answers)
	} else if err == nil {
		if result.Anonymity, err = r.scoreSessions(answers); err == nil {
			result.ROC, result.Anonymity.ROC = result.Anonymity.ROC, nil
		}
	}
	return result, err
}

func readAnswers(in io.Reader) (answers []answer, pairs bool, err error) {
	const mostTitles = 8
	reader, at := text.NewTable(in), [3]int{-1}
	for titles := 0; ; titles++ {
		row, err := reader.Read()
		switch {
		case slices.Min(at[:]) < 0 && (errors.Is(err, io.EOF) || titles > mostTitles):
			return nil, false, errors.New("the answers need a header: session,label,probability or inflow,outflow,score")
		case errors.Is(err, io.EOF):
			return answers, pairs, nil
		case err != nil:
			return nil, false, err
		case len(answers) == mostRows:
			return nil, false, fmt.Errorf("there are more answers than the limit of %d", mostRows)
		case slices.Min(at[:]) >= 0:
			a := answer{line: reader.Line()}
			if err := a.parse(row, at, pairs); err != nil {
				return nil, false, fmt.Errorf("line %d: %w", a.line, err)
			}
			answers = append(answers, a)
		}
		for kind := 0; kind < len(columns) && slices.Min(at[:]) < 0; kind++ {
			for i, name := range columns[kind] {
				at[i], pairs = slices.IndexFunc(row, func(title string) bool { return strings.EqualFold(title, name) }), kind == 1
			}
		}
	}
}

func (a *answer) parse(row []string, at [3]int, pairs bool) error {
	names := columns[0]
	if pairs {
		names = columns[1]
	}
	for i, column := range at {
		if column >= len(row) {
			return fmt.Errorf("%s is missing", names[i])
		}
		value, err := strconv.ParseFloat(strings.Replace(row[column], ",", ".", 1), 64)
		switch {
		case err != nil || math.IsNaN(value) || i < 2 && (value != math.Trunc(value) || value < 0 || value > math.MaxInt32):
			return fmt.Errorf("%s is %.40q; it must be a number, and an id a whole one", names[i], row[column])
		case i < 2:
			a.ids[i] = int(value)
		case !pairs && (value < 0 || value > 1+1e-9):
			return fmt.Errorf("the probability is %g; it must be from 0 to 1", value)
		}
		a.value = value
	}
	return nil
}

func (r *Run) scoreSessions(rows []answer) (*verdict.Score, error) {
	if r.Together > 0 || !r.HasSecret() {
		return nil, errors.New("probabilities of sessions need a listed prior of several sessions; score pairs instead, from veilhop export --pairs")
	}
	answers, lines := make([]verdict.Answer, len(r.draws)), make([]int, len(r.draws))
	for _, a := range rows {
		id, label := a.ids[0], a.ids[1]
		switch {
		case id >= len(r.Order) || r.Order[id] < r.Train:
			return nil, fmt.Errorf("line %d: session %d is not of the test part, which is %d to %d", a.line, id, r.Train, len(r.Order)-1)
		case label >= len(r.Sessions):
			return nil, fmt.Errorf("line %d: label %d is not in prior.csv, which has 0 to %d", a.line, label, len(r.Sessions)-1)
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
	return verdict.ScoreAnswers(plan.NewCases(r.Network, r.Strategy), r.Facts.Census, r.draws, answers[first:]), nil
}

// scorePairs gives the pairs without an answer the lowest score.
func (r *Run) scorePairs(rows []answer) (*roc.Curve, error) {
	flows, shuffled := r.flows(true)
	n, joined := len(flows), map[flow]bool{}
	if n*n > 5*mostRows {
		return nil, fmt.Errorf("the test part has %d flows, and the limit for scoring pairs is 10,000; export with a larger --train", n)
	}
	for _, f := range flows {
		joined[f] = true
	}
	trials, answered := make([]roc.Trial, n*n), make([]bool, n*n)
	for i := range trials {
		in, out := flows[i/n], flows[shuffled[i%n]]
		trials[i] = roc.Trial{Score: float32(math.Inf(-1)), True: in.session == out.session && joined[flow{in.session, in.from, out.to}]}
	}
	// Ranks keep apart the scores that are too close for a trial's precision.
	slices.SortStableFunc(rows, func(a, b answer) int { return cmp.Compare(a.value, b.value) })
	rank := uint32(0)
	for k, a := range rows {
		i := a.ids[0]*n + a.ids[1]
		switch {
		case max(a.ids[0], a.ids[1]) >= n:
			return nil, fmt.Errorf("line %d: the test part has the flows 0 to %d", a.line, n-1)
		case answered[i]:
			return nil, fmt.Errorf("line %d: inflow %d and outflow %d have another score", a.line, a.ids[0], a.ids[1])
		case k > 0 && a.value != rows[k-1].value:
			rank++
		}
		trials[i].Score, answered[i] = math.Float32frombits(math.Float32bits(1)+rank), true
	}
	if curve := roc.Of(trials); curve != nil && len(rows) > 0 {
		return curve, nil
	}
	return nil, errors.New("a ROC curve needs answers, and a test part with both true and false pairs")
}
