package verdict

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/eavesdrop/attacker"
	"github.com/veilhop/veilhop/internal/eavesdrop/correlogram"
	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/results/redraw"
	"github.com/veilhop/veilhop/internal/results/roc"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// talks turns beliefs about sessions into scores of whether a source and a destination talk.
type talks struct {
	// pairs holds the numbers of each session's, and count how many there are.
	pairs  [][]int
	count  int
	trials []roc.Trial
}

func newTalks(n *spec.Network) *talks {
	t, numbers := &talks{pairs: make([][]int, len(n.Prior.Entries()))}, map[[2]topology.ID]int{}
	for s, session := range n.Prior.Entries() {
		for _, flow := range session.Flows {
			ends := [2]topology.ID{flow.Path[0], flow.Path.Destination()}
			if _, known := numbers[ends]; !known {
				numbers[ends] = len(numbers)
			}
			if !slices.Contains(t.pairs[s], numbers[ends]) {
				t.pairs[s] = append(t.pairs[s], numbers[ends])
			}
		}
	}
	t.count = len(numbers)
	return t
}

// add takes sessions up to a limit on the trials.
func (t *talks) add(belief []float64, actual int) {
	const mostTrials = 2_000_000
	if len(t.trials) >= mostTrials {
		return
	}
	scores := make([]float64, t.count)
	for s, p := range belief {
		for _, pair := range t.pairs[s] {
			scores[pair] += p
		}
	}
	for pair, score := range scores {
		t.trials = append(t.trials, roc.Trial{Score: float32(score), True: slices.Contains(t.pairs[actual], pair)})
	}
}

// An Answer is another attacker's belief about one session of a run.
type Answer struct {
	// Index is the session's place in the run. Belief has the probabilities that are not zero.
	Index  int
	Belief map[int]float64
}

// A Score is what some answers are worth.
type Score struct {
	Sessions int `json:"sessions"`
	// Planned and Estimate are α.
	Planned float64 `json:"planned"`
	summary.Estimate
	ErrorRate float64        `json:"error_rate"`
	Result    summary.Result `json:"result"`
	P         float64        `json:"p_value"`
	ROC       *roc.Curve     `json:"roc,omitempty"`
}

// ScoreAnswers scores them as it does Veilhop's own attacker, and tests whether they know more
// of the true sessions than of redrawn ones. They must be in the order of the run.
func ScoreAnswers(cases *law.Listing, census bool, draws []topology.Draw, answers []Answer) *Score {
	n, talks := cases.Network(), newTalks(cases.Network())
	belief := func(row, session int) float64 {
		return (1-attacker.Doubt)*answers[row].Belief[session] + attacker.Doubt*n.Prior.Entries()[session].Probability
	}
	var actual, found []int
	var drawn []redraw.Drawn
	var losses, errors []float64
	for row, a := range answers {
		all := make([]float64, len(n.Prior.Entries()))
		for s := range all {
			all[s] = belief(row, s)
		}
		actual, found = append(actual, draws[a.Index].Entries[0]), append(found, cases.Find(draws[a.Index]))
		losses, errors = append(losses, -math.Log2(all[actual[row]])), append(errors, wrong(all, actual[row]))
		if talks.add(all, actual[row]); found[row] >= 0 {
			drawn = append(drawn, redraw.Drawn{Row: row, Index: a.Index, Case: found[row]})
		}
	}
	e := newEstimator(cases, census, actual, found)
	s := &Score{Sessions: len(answers), Planned: e.planned, Estimate: e.estimate(losses), ErrorRate: floats.Dot(errors, e.weights), Result: summary.NoLeak, ROC: roc.Of(talks.trials)}
	s.P = redraw.NewLaw(cases, drawn, census).Rank(func(row, session int) float64 { return math.Log(belief(row, session)) })
	if s.P <= correlogram.FalseAlarm {
		s.Result = summary.Leak
	} else if s.High-s.Low > widestInterval || len(answers) < summary.FewestSessions {
		s.Result = summary.TooLittleData
	}
	return s
}
