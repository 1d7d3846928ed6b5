package verdict

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/eavesdrop/attacker"
	"github.com/veilhop/veilhop/internal/eavesdrop/learner"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// boldness holds the weights with which the learner's scores are tried against the plan.
var boldness = [...]float64{0.25, 0.5, 1, 2}

// enoughBits of evidence come about by chance in FalseAlarm of all runs.
var enoughBits = -math.Log2(attacker.FalseAlarm)

// suspectBits come about by chance in at most one run of 100.
var suspectBits = math.Log2(100)

// ahead reports whether the learning attacker has won more than so many bits.
func ahead(a *summary.Anonymity, bits float64) bool {
	return a != nil && a.Learned != nil && a.Learned.Evidence > bits
}

// taught reports whether the learning attacker has found a leak.
func taught(a *summary.Anonymity) bool { return ahead(a, enoughBits) }

// learn tells the second attacker the first sessions, scores it on the next ones, tells it
// those too, and so on. It is never scored on a session that it was told.
//
// Its α is that of the later half. For the verdict, it bets on each session against odds
// from the plan, which it cannot beat without a leak. The evidence is its mean fortune
// over all rounds at which it might have begun, and over each boldness.
func (s *scorer) learn() *summary.Learned {
	const mostCues, growth = 5, 1.6
	examples := s.examples()
	if s.Ear == nil || len(examples) < 2*learner.FewestSessions {
		return nil
	}
	pupil, prior := learner.New(s.Network, s.features()), s.Network.Prior()
	var model *learner.Model
	var losses, fortunes []float64 // in bits and in nats
	for told := learner.FewestSessions; told < len(examples); {
		model, fortunes = pupil.Train(examples[:told]), append(fortunes, make([]float64, len(boldness))...)
		for end := min(int(growth*float64(told)), len(examples)); told < end; told++ {
			next := examples[told]
			scores := model.Scores(next.Row)
			if 2*told >= len(examples) {
				losses = append(losses, -math.Log2(learner.Tilt(prior, scores, 1)[next.Session]))
			}
			odds := s.odds(next.Row)
			for b, weight := range boldness {
				won := math.Log(learner.Tilt(odds, scores, weight)[next.Session] / odds[next.Session])
				for i := b; i < len(fortunes); i += len(boldness) {
					fortunes[i] += won
				}
			}
		}
	}
	return &summary.Learned{
		Estimate: s.plainEstimate(losses), HeldOut: len(losses), SidePackets: s.Ear.Side, Cues: append([]string{}, model.Cues(mostCues)...),
		Evidence: max(floats.LogSumExp(fortunes)-math.Log(float64(len(fortunes))), 0) / math.Ln2,
	}
}

// examples leaves out a session that has only stayed, since its label has been told.
func (s *scorer) examples() (examples []learner.Example) {
	for i := range s.Result.Sessions {
		if s.cases[i] >= 0 && (s.repeats == 1 || i == 0 || s.actual(i) != s.actual(i-1)) {
			examples = append(examples, learner.Example{Row: i, Session: s.actual(i)})
		}
	}
	return examples
}

// odds returns the probability of each session of the prior, given what the plan shows of
// Result.Sessions[i] and the truth of those before it.
func (s *scorer) odds(i int) []float64 {
	cases, odds := s.Result.Cases(), make([]float64, len(s.Network.Sessions))
	for _, alike := range cases.Alike[cases.All[s.cases[i]].Look] {
		c := cases.All[alike]
		if s.Facts.Census { // whose order is uniform
			c.Probability /= s.Network.Sessions[c.Session].Probability
		}
		odds[c.Session] += c.Probability
	}
	for before := i - 1; before >= 0 && (s.Facts.Census || s.repeats > 1 && before == i-1); before-- {
		if s.actual(before) != s.actual(i) {
			odds[s.actual(before)] = 0
		}
	}
	floats.Scale(1/floats.Sum(odds), odds)
	return odds
}

func (s *scorer) features() []learner.Feature {
	const mostValues = 20_000_000
	var indexes []int
	for _, session := range s.Result.Sessions {
		indexes = append(indexes, session.Index)
	}
	features := s.Ear.Features(indexes)
	if s.Facts.Census || s.repeats > 1 { // the next session then says something of this one by itself
		features = slices.DeleteFunc(features, func(f learner.Feature) bool { return f.After })
	}
	for p := range min(len(s.Result.Closeness(0)), mostValues/len(indexes)) {
		from, to := s.Result.PairName(p)
		f := learner.Feature{Name: "how closely " + to + " follows " + from, Values: make([]float32, len(indexes))}
		for i := range f.Values {
			f.Values[i] = float32(s.Result.Closeness(i)[p])
		}
		if slices.Min(f.Values) < slices.Max(f.Values) {
			features = append(features, f)
		}
	}
	return features
}
