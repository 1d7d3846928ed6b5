package score

import (
	"math"
	"math/rand/v2"

	"github.com/veilhop/veilhop/internal/eavesdrop/learner"
	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/parallel"
	"github.com/veilhop/veilhop/internal/results/redraw"
)

// A Learner holds, for each session, a model that was not told it.
type Learner struct {
	// models is by row, and nil where nothing could be learned.
	models []*learner.Model
	// Cues are those of one model.
	Cues []string
}

// Learn is cross-validation: it splits the draws into folds, and trains on all but one in turn. It returns nil if
// they are too few. If leaking, a leak is known to be there.
func Learn(choices *learner.Choices, null *redraw.Null, rows int, leaking bool) *Learner {
	// A small run gets more folds, since every session that it leaves out counts.
	const fewestFolds, trainedSets = 4, 240
	sets := len(null.Sets)
	if sets < fewestFolds {
		return nil
	}
	l := &Learner{models: make([]*learner.Model, rows)}
	folds := min(max(fewestFolds, trainedSets/sets), sets)
	parallel.For(folds, func(fold int) {
		var told []int
		for i := range sets {
			if i%folds != fold {
				told = append(told, i)
			}
		}
		model := choices.Train(told, null.Truth, leaking)
		for i := fold; i < sets; i += folds {
			for _, row := range null.Sets[i].Rows {
				l.models[row] = model
			}
		}
	})
	l.Cues = append([]string{}, l.models[null.Sets[0].Rows[0]].Cues...)
	return l
}

// A lesson is what a model makes of the sessions that look like a true one.
type lesson struct {
	candidates []law.Candidate
	factors    []float64
	// gain is that of the truth, in bits. Among sampled candidates it is at most the logarithm of their number.
	gain float64
	// complete is set if the candidates are all that look alike.
	complete bool
}

func (l *Learner) lesson(t *Truth, s *Secret, row int) lesson {
	const mostCandidates = 1024
	model, d := l.models[row], t.Draws[row]
	if model == nil || model.Empty() {
		return lesson{}
	}
	rng := rand.New(rand.NewPCG(5, uint64(row)))
	own := t.LawOf(row)
	alike := own.Alike(d, redraw.Sampled(own, len(t.Draws)), rng)
	candidates, truth := redraw.Narrow(alike, d.Entries, mostCandidates, rng)
	score := model.Critic(row, d, own.Network().Adversary.Unheard).Score
	if s.ends {
		score = s.overRoutes(score, alike)
	}
	factors := learner.Factors(candidates, score)
	complete := t.Network().Prior.Listed() && len(candidates) == len(alike)
	return lesson{candidates, factors, math.Log2(factors[truth]), complete}
}

// factors are by session of a listed prior. One that has none keeps its probability.
type factors map[int]float64

func (f factors) of(session int) float64 {
	if factor, known := f[session]; known {
		return factor
	}
	return 1
}

// factorsOf returns what the attacker of the headline has learned of the i-th session.
func (m *measurement) factorsOf(i int) factors {
	lessons := m.headline.lessons
	if lessons == nil || !lessons[i].complete {
		return nil
	}
	bySession := factors{}
	for k, candidate := range lessons[i].candidates {
		bySession[candidate.Entries[0]] = lessons[i].factors[k]
	}
	return bySession
}
