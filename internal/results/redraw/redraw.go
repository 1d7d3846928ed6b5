package redraw

import (
	"math"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/veilhop/veilhop/internal/eavesdrop/correlogram"
	"github.com/veilhop/veilhop/internal/eavesdrop/learner"
	"github.com/veilhop/veilhop/internal/model/parallel"
)

// Redrawing stops once so many redraws have stood out as much as the truth, which keeps the
// p-value exact (Besag and Clifford, 1991), or at the limit.
const enough, mostRedraws, batch = 10, 9999, 101

// An Outcome is what the test found.
type Outcome struct {
	*learner.Scan
	// P is the chance, without a leak, of a truth that stands out so much. It is at least 1 in 10,000.
	P float64
	// Strongest is the test in which the truth stands out most, and Totals are the truth's.
	Strongest learner.Test
	Totals    learner.Totals
	// Critical is a gain at which the truth would surely have been called a leak, in nats.
	Critical float64
}

// Leak reports whether the capture depends on the secret.
func (o *Outcome) Leak() bool { return o.P <= correlogram.FalseAlarm }

// Test compares the truth with redraws. Any seed that does not depend on the truth will do.
func Test(game *learner.Game, law *Law, seed uint64) *Outcome {
	o := &Outcome{Scan: game.Scan(), P: 1, Critical: -math.Log(correlogram.FalseAlarm)}
	o.Totals = o.Scan.Totals(law.Truth, nil)
	var truth float64
	if o.Strongest, truth = o.Scan.Strongest(o.Totals); math.IsInf(truth, -1) {
		return o
	}
	room := sync.Pool{New: func() any { return new(learner.Totals) }}
	gains, reached := make([]float64, batch), 0
	for done := 0; done < mostRedraws; done += batch {
		parallel.For(batch, func(i int) {
			totals := room.Get().(*learner.Totals)
			*totals = o.Scan.Totals(law.Redraw(rand.New(rand.NewPCG(seed, uint64(done+i)))), *totals)
			_, gains[i] = o.Scan.Strongest(*totals)
			room.Put(totals)
		})
		if done == 0 { // the costs make the tail fall by a factor of e or more with each nat
			o.Critical = max(o.Critical, slices.Sorted(slices.Values(gains))[batch*9/10]+math.Log(0.1/correlogram.FalseAlarm))
		}
		for i, gain := range gains {
			if gain >= truth {
				if reached++; reached == enough {
					o.P = enough / float64(done+i+1)
					return o
				}
			}
		}
	}
	o.P = float64(reached+1) / (mostRedraws + 1)
	return o
}

// Rank returns the p-value of a statistic that adds up a score of each row and its session.
func (l *Law) Rank(score func(row, session int) float64) float64 {
	scores := make([][]float64, len(l.Rounds))
	for i, round := range l.Rounds {
		scores[i] = make([]float64, len(round.Candidates))
		for k, session := range round.Candidates {
			for _, row := range round.Rows {
				scores[i][k] += score(row, session)
			}
		}
	}
	total := func(guess []int) (sum float64) {
		for i, k := range guess {
			sum += scores[i][k]
		}
		return sum
	}
	truth, reached, rng := total(l.Truth), 1, rand.New(rand.NewPCG(1, 2))
	for range mostRedraws {
		if total(l.Redraw(rng)) >= truth-1e-9 {
			reached++
		}
	}
	return float64(reached) / (mostRedraws + 1)
}
