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

// Redrawing stops once enough redraws have stood out as much as the truth, which keeps the
// p-value exact (Besag and Clifford, 1991), or at the limit. The batches divide that limit.
const enough, mostRedraws, batch = 10, 9999, 101

// An Outcome is what the test found.
type Outcome struct {
	*learner.Scan
	// P is the chance, without a leak, of a truth that stands out so much. It is at least 1 in 10,000.
	P float64
	// Strongest is the statistic in which the truth stands out most, and Totals are the truth's.
	Strongest learner.Statistic
	Totals    learner.Totals
	// Critical is a gain at which the truth would surely have been called a leak, in nats.
	Critical float64
}

// Leak reports whether the capture depends on the secret.
func (o *Outcome) Leak() bool { return o.P <= correlogram.FalseAlarm }

// Test compares the truth's scan statistic with those of redraws.
func (n *Null) Test(features *learner.Features, seed uint64) *Outcome {
	o := &Outcome{Scan: features.Choices(n.Sets).Scan(), P: 1, Critical: -math.Log(correlogram.FalseAlarm)}
	o.Totals = o.Scan.Totals(n.Truth, nil)
	var truth float64
	o.Strongest, truth = o.Scan.Strongest(o.Totals)
	if math.IsInf(truth, -1) {
		return o
	}
	room := sync.Pool{New: func() any { return new(learner.Totals) }}
	gains, reached := make([]float64, batch), 0
	for done := 0; done < mostRedraws; done += batch {
		parallel.For(batch, func(i int) {
			totals := room.Get().(*learner.Totals)
			*totals = o.Scan.Totals(n.Redraw(rand.New(rand.NewPCG(seed, uint64(done+i)))), *totals)
			_, gains[i] = o.Scan.Strongest(*totals)
			room.Put(totals)
		})
		if done == 0 {
			o.Critical = max(o.Critical, critical(gains))
		}
		for i, gain := range gains {
			if gain >= truth {
				reached++
			}
			if reached == enough {
				o.P = enough / float64(done+i+1)
				return o
			}
		}
	}
	o.P = float64(reached+1) / (mostRedraws + 1)
	return o
}

// critical extends the top decile of some redraws' gains to the level of the test. The penalties make the
// tail fall by a factor of e or more with each nat.
func critical(gains []float64) float64 {
	decile := slices.Sorted(slices.Values(gains))[len(gains)*9/10]
	return decile + math.Log(0.1/correlogram.FalseAlarm)
}

// Rank returns the p-value of a statistic that adds up a score of each row and its session.
func (n *Null) Rank(score func(row int, entries []int) float64) float64 {
	scores := make([][]float64, len(n.Sets))
	for i, set := range n.Sets {
		scores[i] = make([]float64, len(set.Candidates))
		for k, candidate := range set.Candidates {
			for _, row := range set.Rows {
				scores[i][k] += score(row, candidate.Entries)
			}
		}
	}
	total := func(guess []int) (sum float64) {
		for i, k := range guess {
			sum += scores[i][k]
		}
		return sum
	}
	const rounding = 1e-9
	truth, reached := total(n.Truth), 1
	rng := rand.New(rand.NewPCG(1, 2))
	for range mostRedraws {
		if total(n.Redraw(rng)) >= truth-rounding {
			reached++
		}
	}
	return float64(reached) / (mostRedraws + 1)
}
