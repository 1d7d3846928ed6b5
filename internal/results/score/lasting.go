package score

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/veilhop/veilhop/internal/eavesdrop/attacker"
	"github.com/veilhop/veilhop/internal/eavesdrop/belief"
	"github.com/veilhop/veilhop/internal/model/lasting"
	"github.com/veilhop/veilhop/internal/model/parallel"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// Lasting scores an attacker who carries its belief through each life. Draws is indexed like the result's sessions.
// Of the truth, that attacker is told only where a life begins.
func Lasting(result *attacker.Result, draws []topology.Draw, planned *lasting.Curve) *summary.Lasting {
	indexes := make([]int, len(draws))
	for i := range indexes {
		indexes[i] = result.Sessions[i].Index
	}
	lives := lasting.Lives(indexes, draws)
	losses := make([][]lifeLoss, len(lives))
	parallel.For(len(lives), func(i int) { losses[i] = remember(result, draws, lives[i], planned.ByAge) })

	l := &summary.Lasting{Entropy: planned.Entropy}
	var ages []int
	var alphas []float64
	for a, age := range planned.ByAge {
		measured := estimateAt(age, planned.Entropy, a, losses)
		l.ByAge = append(l.ByAge, measured)
		if measured.Measured.Known() {
			ages, alphas = append(ages, age.Sessions), append(alphas, float64(measured.Measured))
		}
	}
	l.HalfLife.Planned, l.HalfLife.Measured = planned.HalfLife, lasting.HalfLife(ages, alphas)
	return l
}

// A lifeLoss is the log-loss for the lasting pair at one age: the attacker's, and that of one who knows every look.
type lifeLoss struct{ blind, ideal float64 }

// remember returns the losses of one life, for as many of the ages as it has reached.
func remember(result *attacker.Result, draws []topology.Draw, life []int, ages []lasting.Age) (losses []lifeLoss) {
	suspects := lasting.SuspectsOf(result.LawOf(life[0]))
	blind, ideal := suspects.Forget(), suspects.Forget()
	for _, i := range life {
		d := draws[i]
		if d.Lasting.Age != draws[life[0]].Lasting.Age+i-life[0] || draws[life[0]].Lasting.Age != 1 { // the capture lacks a session
			break
		}
		blind.Add(suspects.Weigh(sharesBySuspect(result.Believe(i, 0))), 1, belief.Doubt)
		ideal.Add(suspects.WeighLook(d, rand.New(rand.NewPCG(6, uint64(i)))), 1, 0)
		if d.Lasting.Age == ages[len(losses)].Sessions {
			losses = append(losses, lifeLoss{blind.Loss(d.Lasting.Entry, belief.Doubt), ideal.Loss(d.Lasting.Entry, belief.Doubt)})
		}
	}
	return losses
}

func sharesBySuspect(b belief.Belief) (shares []float64) {
	switch b := b.(type) {
	case *belief.Listed:
		for _, c := range b.Listing.Cases {
			shares = append(shares, c.Probability*b.Ratios[c.Look])
		}
		return shares
	case *belief.Own:
		return b.VariantShares()
	}
	return b.Shares()
}

// estimateAt takes the a-th age. If the plan cannot be the mean of the ideal losses, those are no guide to the luck of the draw.
func estimateAt(planned lasting.Age, entropy float64, a int, lives [][]lifeLoss) summary.Age {
	const sigmas = 6
	age := summary.Age{Sessions: planned.Sessions, Planned: planned.Alpha, Measured: summary.Missing, Low: summary.Missing, High: summary.Missing}
	e := Estimator{Entropy: entropy, Planned: planned.Alpha, PlannedError: (planned.High - planned.Low) / (2 * 1.96), Repeats: 1}
	var blind []float64
	for _, losses := range lives {
		if a < len(losses) {
			blind, e.Ideal = append(blind, losses[a].blind), append(e.Ideal, losses[a].ideal)
		}
	}
	age.Lives, e.Weights = len(blind), slices.Repeat([]float64{1}, len(blind))
	if age.Lives < summary.FewestSessions {
		return age
	}
	if alpha, standardError := e.idealMean(); math.Abs(alpha-e.Planned) > sigmas*math.Hypot(standardError, e.PlannedError) {
		e.Planned, e.PlannedError = alpha, standardError
	}
	estimate := e.Estimate(blind)
	age.Measured, age.Low, age.High = summary.Figure(estimate.Measured), summary.Figure(estimate.Low), summary.Figure(estimate.High)
	return age
}
