// Package redraw is the exact test for a leak. It holds the capture fixed, and draws every session
// anew from the plan's law given what the plan shows of it. Without a leak, the true draw is like
// any other, whatever the statistic and whatever the host has done to the capture.
package redraw

import (
	"math"
	"math/rand/v2"
	"slices"
	"sort"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/eavesdrop/learner"
	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/schedule"
)

// mostCandidates are weighed for one draw. Where more sessions look alike, the true one goes
// among others that are drawn as it was. Each is then as likely as the next to be the true one.
const mostCandidates = 64

// A Drawn is a session that ran.
type Drawn struct {
	// Row is its place on the board, Index that in the run, and Case that in law.Listing.
	Row, Index, Case int
}

// A Law says what else could have been drawn.
type Law struct {
	Rounds []learner.Round
	// Truth holds each round's true candidate.
	Truth []int

	// decks holds the rounds of a census that share their candidates, each of which ran once.
	decks [][]int
	cases *law.Listing
	rng   *rand.Rand
}

// NewLaw returns the law of a run's sessions, given their looks.
func NewLaw(cases *law.Listing, drawn []Drawn, census bool) *Law {
	l := &Law{cases: cases, rng: rand.New(rand.NewPCG(1, 1))}
	if census {
		l.shuffle(drawn)
		return l
	}
	for start, end := 0, 1; start < len(drawn); end++ {
		if end == len(drawn) || !l.stayed(drawn[end-1], drawn[end]) {
			l.addStretch(drawn[start:end])
			start = end
		}
	}
	return l
}

// shuffle takes as given which sessions showed each look. Their order is then uniform.
func (l *Law) shuffle(drawn []Drawn) {
	byLook := make([][]Drawn, len(l.cases.Looks))
	for _, d := range drawn {
		look := l.cases.Cases[d.Case].Look
		byLook[look] = append(byLook[look], d)
	}
	for look, alike := range byLook {
		decks := (len(alike) + mostCandidates - 1) / mostCandidates
		for i := range decks {
			deck := alike[i*len(alike)/decks : (i+1)*len(alike)/decks]
			var candidates, rounds []int
			for _, d := range deck {
				candidates = append(candidates, l.cases.Cases[d.Case].Session)
			}
			for k, d := range deck {
				rounds, l.Truth = append(rounds, len(l.Rounds)), append(l.Truth, k)
				l.Rounds = append(l.Rounds, learner.Round{Rows: []int{d.Row}, Looks: []int{look}, Candidates: candidates, Weights: uniform(len(deck))})
			}
			l.decks = append(l.decks, rounds)
		}
	}
}

func uniform(n int) []float64 { return slices.Repeat([]float64{1 / float64(n)}, n) }

// stayed draws whether a session that is the same as the one before it stayed, or came up again.
// Given that, the stretches of a run are independent.
func (l *Law) stayed(before, now Drawn) bool {
	network, a, b := l.cases.Network(), l.cases.Cases[before.Case], l.cases.Cases[now.Case]
	if a.Session != b.Session || network.KeepCovert && a.Look != b.Look {
		return false
	}
	stay, again := math.Pow(network.Stay, float64(now.Index-before.Index)), network.Prior.Entries()[b.Session].Probability
	if network.KeepCovert {
		again = l.joint(b.Session, b.Look)
	}
	return l.rng.Float64()*(stay+(1-stay)*again) < stay
}

// joint returns the probability of a session and a look together.
func (l *Law) joint(session, look int) (p float64) {
	for _, c := range l.cases.CasesOf(session) {
		if c.Look == look {
			p += c.Probability
		}
	}
	return p
}

func (l *Law) addStretch(stretch []Drawn) {
	var r learner.Round
	for _, d := range stretch {
		r.Rows, r.Looks = append(r.Rows, d.Row), append(r.Looks, l.cases.Cases[d.Case].Look)
	}
	for _, c := range l.cases.Looks[r.Looks[0]].Cases {
		session := l.cases.Cases[c].Session
		if len(r.Candidates) > 0 && r.Candidates[len(r.Candidates)-1] == session {
			continue
		}
		weight := math.Log(l.joint(session, r.Looks[0]))
		for i := 1; i < len(r.Looks) && !l.cases.Network().KeepCovert; i++ {
			weight += math.Log(l.joint(session, r.Looks[i]) / l.cases.Network().Prior.Entries()[session].Probability)
		}
		if !math.IsInf(weight, -1) {
			r.Candidates, r.Weights = append(r.Candidates, session), append(r.Weights, weight)
		}
	}
	for k, total := 0, floats.LogSumExp(r.Weights); k < len(r.Weights); k++ {
		r.Weights[k] = max(math.Exp(r.Weights[k]-total), math.SmallestNonzeroFloat32)
	}
	actual := l.cases.Cases[stretch[0].Case].Session
	if len(r.Candidates) > mostCandidates {
		sample, cumulative := []int{actual}, floats.CumSum(r.Weights, r.Weights)
		for len(sample) < mostCandidates {
			sample = append(sample, r.Candidates[min(sort.SearchFloat64s(cumulative, l.rng.Float64()), len(cumulative)-1)])
		}
		r.Candidates, r.Weights = sample, uniform(len(sample))
	}
	l.Rounds, l.Truth = append(l.Rounds, r), append(l.Truth, slices.Index(r.Candidates, actual))
}

// Redraw returns another truth.
func (l *Law) Redraw(rng *rand.Rand) []int {
	guess := make([]int, len(l.Rounds))
	for _, deck := range l.decks {
		for i, k := range rng.Perm(len(deck)) {
			guess[deck[i]] = k
		}
	}
	for i := 0; i < len(guess) && l.decks == nil; i++ {
		guess[i] = schedule.Draw(l.Rounds[i].Weights, rng)
	}
	return guess
}
