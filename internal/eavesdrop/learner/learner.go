package learner

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"sort"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/veilhop/veilhop/internal/model/topology"
)

const (
	// FewestSessions are needed to learn from.
	FewestSessions = 12
	// fewestOfEach sessions with a trait, and without it, are needed to learn it.
	fewestOfEach = 4
	// mostCues are used for one trait.
	mostCues = 4
	// maxWork bounds the products of one training.
	maxWork = 1e9
)

// A trait is something that a session has or has not: a node in a role, or two nodes on one path.
type trait struct {
	role     string
	from, to topology.ID
}

// A Learner has the features of all sessions of a run, and is told the labels of some.
type Learner struct {
	network  *topology.Network
	features []Feature
	traits   []trait
	// has holds the traits of each session of the prior.
	has [][]int32
}

// New takes over the features. It replaces each value by its normal score, so that no
// scale and no outlier matters.
func New(network *topology.Network, features []Feature) *Learner {
	const mostForPairs = 32 // nodes
	l := &Learner{network: network, features: features}
	for _, f := range features {
		normalize(f.Values)
	}
	numbers := map[trait]int32{}
	for _, session := range network.Sessions {
		var has []int32
		add := func(t trait) {
			if _, known := numbers[t]; !known {
				numbers[t], l.traits = int32(len(l.traits)), append(l.traits, t)
			}
			if !slices.Contains(has, numbers[t]) {
				has = append(has, numbers[t])
			}
		}
		for _, flow := range session.Flows {
			add(trait{role: "is a source", from: flow.Path[0]})
			add(trait{role: "is a destination", from: flow.Path.Destination()})
			for i, id := range flow.Path.Relays() {
				add(trait{role: "is a relay", from: id})
				for _, before := range flow.Path[:i+1] {
					if len(network.Nodes) <= mostForPairs {
						add(trait{from: before, to: id})
					}
				}
			}
		}
		l.has = append(l.has, has)
	}
	return l
}

// normalize gives equal values the score of their middle rank. NaN ranks lowest.
func normalize(values []float32) {
	sorted := slices.Sorted(slices.Values(values))
	for i, v := range values {
		first, _ := slices.BinarySearch(sorted, v)
		last := sort.Search(len(sorted), func(k int) bool { return cmp.Less(v, sorted[k]) })
		values[i] = float32(distuv.UnitNormal.Quantile(float64(first+last) / float64(2*len(sorted))))
	}
}

// A cue is a feature that goes with a trait.
type cue struct {
	feature int
	// strength is Student's t. The log odds of the trait are weight × (value - middle).
	strength, weight, middle float64
}

// A Model is what was learned from some sessions: shrunken centroids for each trait.
type Model struct {
	*Learner
	cues [][]cue // by trait
	// temper makes up for cues and traits that say the same thing twice.
	temper float64
}

// An Example is a row of the features, and the session of the prior that it was.
type Example struct{ Row, Session int }

// Train learns from examples.
func (l *Learner) Train(examples []Example) *Model {
	perExample := float64(len(l.features)+1) * float64(len(l.has[0])+2)
	examples = examples[max(0, len(examples)-int(maxWork/perExample)):]
	m, rows := &Model{Learner: l, cues: make([][]cue, len(l.traits))}, make([][]int, len(l.traits))
	for _, e := range examples {
		for _, t := range l.has[e.Session] {
			rows[t] = append(rows[t], e.Row)
		}
	}
	n := float64(len(examples))
	// Chance alone lifts the best of all features about this far.
	bar := math.Sqrt(2 * math.Log(float64(len(l.features)+2)))
	for f, feature := range l.features {
		var sum, squares float64
		for _, e := range examples {
			v := float64(feature.Values[e.Row])
			sum, squares = sum+v, squares+v*v
		}
		for t, with := range rows {
			k, inside := float64(len(with)), 0.0
			if k < fewestOfEach || n-k < fewestOfEach {
				continue
			}
			for _, row := range with {
				inside += float64(feature.Values[row])
			}
			a, b := inside/k, (sum-inside)/(n-k)
			variance := (squares-k*a*a-(n-k)*b*b)/(n-2) + 0.1*(squares/n-sum*sum/n/n) + 1e-9
			if strength := math.Abs(a-b) / math.Sqrt(variance*(1/k+1/(n-k))); strength > bar {
				m.cues[t] = append(m.cues[t], cue{f, strength, (1 - bar*bar/strength/strength) * (a - b) / variance, (a + b) / 2})
			}
		}
	}
	for t, cues := range m.cues {
		slices.SortStableFunc(cues, func(a, b cue) int { return cmp.Compare(b.strength, a.strength) })
		m.cues[t] = cues[:min(len(cues), mostCues)]
	}
	m.calibrate(examples[max(0, len(examples)-1-2_000_000/len(l.has)):])
	return m
}

// calibrate picks the temper that fits the examples best, and then halves it, since
// the cues were chosen on these very examples.
func (m *Model) calibrate(examples []Example) {
	tempers, prior := []float64{1.0 / 16, 0.125, 0.25, 0.5, 1, 2}, m.network.Prior()
	fits := make([]float64, len(tempers))
	m.temper = 1
	for _, e := range examples {
		scores := m.Scores(e.Row)
		for i, temper := range tempers {
			fits[i] += math.Log(Tilt(prior, scores, temper)[e.Session])
		}
	}
	m.temper = tempers[floats.MaxIdx(fits)] / 2
}

// Scores returns, for each session of the prior, the log of its likelihood given a row.
func (m *Model) Scores(row int) []float64 {
	const surest = 8 // nats for one trait
	odds := make([]float64, len(m.traits))
	for t, cues := range m.cues {
		for _, c := range cues {
			odds[t] += c.weight * (float64(m.features[c.feature].Values[row]) - c.middle)
		}
		odds[t] = m.temper * max(-surest, min(odds[t], surest))
	}
	scores := make([]float64, len(m.has))
	for s, has := range m.has {
		for _, t := range has {
			scores[s] += odds[t]
		}
	}
	return scores
}

// Tilt returns a distribution after scores, taken with a weight, have been applied to it.
// As with the first attacker, it keeps a thousandth of what it was.
func Tilt(before, scores []float64, weight float64) []float64 {
	const doubt = 1e-3
	after, highest := make([]float64, len(before)), math.Inf(-1)
	for s, p := range before {
		if p > 0 {
			highest = max(highest, scores[s])
		}
	}
	for s, p := range before {
		if p > 0 {
			after[s] = p * math.Exp(weight*(scores[s]-highest))
		}
	}
	floats.Scale((1-doubt)/floats.Sum(after), after)
	floats.AddScaled(after, doubt, before)
	return after
}

// Cues describes what was learned, the strongest first.
func (m *Model) Cues(most int) (lines []string) {
	var learned []int
	for t, cues := range m.cues {
		if len(cues) > 0 {
			learned = append(learned, t)
		}
	}
	slices.SortStableFunc(learned, func(a, b int) int { return cmp.Compare(m.cues[b][0].strength, m.cues[a][0].strength) })
	for _, t := range learned[:min(len(learned), most)] {
		given, c := m.traits[t], m.cues[t][0]
		role := cmp.Or(given.role, "is followed by "+m.network.Nodes[given.to].Name)
		lines = append(lines, fmt.Sprintf("%s shows whether %s %s (%.1f σ)", m.features[c.feature].Name, m.network.Nodes[given.from].Name, role, c.strength))
	}
	return lines
}
