package verdict

import (
	"fmt"
	"maps"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/veilhop/veilhop/internal/eavesdrop/belief"
	"github.com/veilhop/veilhop/internal/eavesdrop/correlogram"
	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/results/audit"
	"github.com/veilhop/veilhop/internal/results/redraw"
	"github.com/veilhop/veilhop/internal/results/roc"
	"github.com/veilhop/veilhop/internal/results/score"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// An Answer is another attacker's belief about one session of a run whose prior is listed.
type Answer struct {
	// Index is the session's place in the run. Belief has the probabilities that are not zero.
	Index  int
	Belief map[int]float64
}

// Answers are those of one attacker, in the order of the run.
type Answers struct {
	Law   law.Law
	Facts *public.Facts
	// Draws is indexed like the windows of the run.
	Draws []topology.Draw
	// Capture is the audit of what the attacker was given. Edited is set if the network file is not the one that ran.
	Capture audit.Findings
	Edited  bool
	All     []Answer

	// sums remembers the results of byValue.
	sums map[*score.Secret][]map[int]float64
}

// A Score is what some answers are worth.
type Score struct {
	Sessions int `json:"sessions"`
	// Planned and Estimate are the α of Secret. Ends and Routes are present where the two differ.
	Secret     spec.Secret `json:"secret"`
	Planned    float64     `json:"planned"`
	LowerBound bool        `json:"planned_is_lower_bound,omitempty"`
	summary.Estimate
	Ends   *summary.Hidden `json:"ends,omitempty"`
	Routes *summary.Hidden `json:"routes,omitempty"`
	// Calibrated is present if the answers are overconfident. It is α once they are made less sure.
	Calibrated *summary.Estimate `json:"calibrated,omitempty"`
	ErrorRate  float64           `json:"error_rate"`

	Result   summary.Result `json:"result"`
	Reason   string         `json:"reason"`
	Missing  []string       `json:"missing,omitempty"`
	Warnings []string       `json:"-"`
	P        float64        `json:"p_value"`
	ROC      *roc.Curve     `json:"roc,omitempty"`
}

// Score scores the answers as Veilhop's own attacker is scored, and tests whether they know more
// of the true sessions than of redrawn ones.
func (a *Answers) Score() *Score {
	a.sums = map[*score.Secret][]map[int]float64{}
	var draws []topology.Draw
	var drawn []redraw.Drawn
	var indexes []int
	for row, answer := range a.All {
		draws = append(draws, a.Draws[answer.Index])
		indexes = append(indexes, answer.Index)
		drawn = append(drawn, redraw.Drawn{Row: row, Index: answer.Index, Draw: draws[row]})
	}
	truth := score.NewTruth(public.NewLaws(a.Law, a.Facts), indexes, draws)
	estimate := func(secret *score.Secret) summary.Estimate { return secret.Estimate(a.losses(secret, belief.Doubt)) }
	s := &Score{Sessions: len(a.All), Secret: truth.Network().Secret, Planned: truth.Planned, LowerBound: truth.IsBound(), Estimate: estimate(&truth.Secret)}
	s.Ends, s.Routes = truth.Both(estimate)
	a.addGuesses(s, truth)
	best := a.calibrate(s, truth)

	null := nullOf(truth, drawn)
	right := func(row int, entries []int) float64 {
		return math.Log(a.probability(&truth.Secret, row, entries, belief.Doubt))
	}
	wrong := func(row int, entries []int) float64 { return -right(row, entries) }
	s.P = null.Rank(right)
	g := grounds{
		ran: len(a.All), scored: len(a.All), stayed: null.Stayed(), capture: a.Capture, least: leastOf(null, truth), truth: truth, measured: truth.Estimate(best),
		clean: "the answers know no more than the plan gives away",
	}
	g.untested = func() []string {
		if p := null.Rank(wrong); p <= correlogram.FalseAlarm {
			return []string{fmt.Sprintf("the answers avoid the true sessions more than chance allows (p = %.2g), which takes knowing them; check whether labels are swapped", p)}
		}
		if truth.Missed(best, truth.Generous) {
			return []string{"the answers miss much of what the plan gives away, so they could have missed a leak too"}
		}
		return nil
	}
	if s.P <= correlogram.FalseAlarm {
		g.leak = "the answers know more than the plan gives away"
	}
	g.checkPlan(a.Edited, a.Facts.Planned.Anonymity)
	ruling := g.decide()
	s.Result, s.Reason, s.Missing = ruling.result, ruling.reason, ruling.missing
	return s
}

// nullOf redraws each session within the look of its own adversary, which is all that the answers may know.
func nullOf(truth *score.Truth, drawn []redraw.Drawn) *redraw.Null {
	var nulls []*redraw.Null
	for g, rows := range truth.Laws.Groups(truth.Indexes) {
		var own []redraw.Drawn
		for _, row := range rows {
			own = append(own, drawn[row])
		}
		nulls = append(nulls, redraw.NewNull(truth.LawOf(rows[0]), own, truth.Laws.Facts.Census, uint64(1+g)))
	}
	return redraw.Join(nulls...)
}

// probability returns that of a session's secret in an answer, if the prior keeps some weight.
func (a *Answers) probability(secret *score.Secret, row int, entries []int, doubt float64) float64 {
	return (1-doubt)*a.byValue(secret)[row][secret.Value(entries[0])] + doubt*math.Exp(secret.LogPrior(entries))
}

// byValue returns each answer's probabilities for the values of a secret.
func (a *Answers) byValue(secret *score.Secret) []map[int]float64 {
	if a.sums[secret] != nil {
		return a.sums[secret]
	}
	sums := make([]map[int]float64, len(a.All))
	for row, answer := range a.All {
		sums[row] = map[int]float64{}
		for _, session := range slices.Sorted(maps.Keys(answer.Belief)) {
			sums[row][secret.Value(session)] += answer.Belief[session]
		}
	}
	a.sums[secret] = sums
	return sums
}

func (a *Answers) losses(secret *score.Secret, doubt float64) []float64 {
	losses := make([]float64, len(a.All))
	for row, answer := range a.All {
		losses[row] = score.Loss(math.Log(a.probability(secret, row, a.Draws[answer.Index].Entries, doubt)))
	}
	return losses
}

// addGuesses adds the figures that go by the order of the probabilities alone, and so takes them as they were given.
func (a *Answers) addGuesses(s *Score, truth *score.Truth) {
	prior := a.Law.Network().Prior
	talks := score.NewTalks(prior)
	posterior := make([]float64, len(prior.Entries()))
	var wrong []float64
	var trials [][]roc.Trial
	for row, answer := range a.All {
		clear(posterior)
		for session, p := range answer.Belief {
			posterior[session] = p
		}
		actual := truth.Draws[row].Entries
		wrong = append(wrong, score.Wrong(truth.ByValue(posterior), truth.Value(actual[0])))
		if row < talks.Sessions() {
			trials = append(trials, talks.Trials(posterior, actual))
		}
	}
	s.ErrorRate, s.ROC = stat.Mean(wrong, truth.Weights), talks.Curve(trials)
}

// calibrate looks for the weight of the prior that gives the answers their least loss, and returns the losses then.
// If that gains more than one fitted number would by chance, the answers are overconfident.
func (a *Answers) calibrate(s *Score, truth *score.Truth) []float64 {
	const notable, byChance = 0.05, 3 // of α; and bits in all, which chance gains in about one run of 25
	given := a.losses(&truth.Secret, belief.Doubt)
	best, weight := given, belief.Doubt
	for doubt := 1.0; doubt > belief.Doubt; doubt /= math.Sqrt2 {
		losses := a.losses(&truth.Secret, doubt)
		if stat.Mean(losses, truth.Weights) < stat.Mean(best, truth.Weights) {
			best, weight = losses, doubt
		}
	}
	gain := stat.Mean(given, truth.Weights) - stat.Mean(best, truth.Weights)
	if gain < notable*truth.Entropy || gain*float64(len(given)) < byChance {
		return given
	}
	s.Calibrated = new(truth.Estimate(best))
	s.Warnings = append(s.Warnings, fmt.Sprintf(
		"the answers are overconfident: each sure guess that is wrong costs up to %.0f bits more than the prior, which raises α; mixed with %.0f %% of the prior, the same guesses give α = %.3f, so give probabilities that allow for errors",
		-math.Log2(belief.Doubt), 100*weight, s.Calibrated.Measured))
	return best
}
