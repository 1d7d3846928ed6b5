package plan

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/stat"

	"github.com/veilhop/veilhop/internal/model/adversary"
	"github.com/veilhop/veilhop/internal/model/lasting"
	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/parallel"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/planner/exposure"
)

// An Assessment is what a strategy hides from a network's adversary. For one that is not known, it is the mean over its sets of nodes.
type Assessment struct {
	exposure.Alphas
	// Worst is nil if the adversary is known, and Lasting unless a flow lasts.
	Worst   *Worst
	Lasting *lasting.Curve
}

// Worst is the set of nodes that was found to learn most: of the pair at the end of its life if one lasts, and else of one session.
type Worst struct {
	Anonymity float64 `json:"alpha"`
	// Hears is null if it hears all. It includes what the corrupt nodes hear.
	Hears   []string `json:"hears"`
	Corrupt []string `json:"corrupt"`
	// Sets were tried. If they are all that there are, the mean and the worst are exact.
	Sets int  `json:"sets_tried"`
	All  bool `json:"tried_all"`
}

// Assess works for any strategy of the network, also one that was planned for another adversary.
func Assess(network *spec.Network, strategy law.Strategy) Assessment {
	a := assessOneSession(network, strategy)
	if network.Lasting > 0 && network.HasSecret() {
		a.Lasting, a.Worst = assessLife(network, strategy, 1)
	}
	return a
}

// drawsFor returns how many sessions give the α of a prior that is not listed to about 0.003.
func drawsFor(network *spec.Network) int {
	const flows, fewest, most = 8000, 400, 2000
	return min(max(flows/network.Prior.Size(), fewest), most)
}

func assessOneSession(network *spec.Network, strategy law.Strategy) Assessment {
	const seed = 1
	if network.Unknown == nil {
		return Assessment{Alphas: exposure.AlphasOf(law.New(network, strategy), drawsFor(network), seed)}
	}
	const fewestSets, sampledSets, mostLooks = 100, 50, 300_000
	most := sampledSets
	if network.Prior.Listed() {
		most = max(mostLooks/casesIn(network, strategy), fewestSets)
	}
	adversaries, all := adversariesOf(network, most)
	each := make([]exposure.Alphas, len(adversaries))
	parallel.For(len(each), func(i int) {
		each[i] = exposure.AlphasOf(law.New(network.Against(adversaries[i]), strategy), drawsFor(network)/len(each), seed+uint64(i))
	})
	a := Assessment{Alphas: exposure.Alphas{Routes: meanOver(each, spec.Routes, all), Ends: meanOver(each, spec.Ends, all)}}
	worst := 0
	for i, alphas := range each {
		a.LowerBound = a.LowerBound || alphas.LowerBound
		if alphas.Of(network.Secret).Mean < each[worst].Of(network.Secret).Mean {
			worst = i
		}
	}
	// The lowest of many estimates is too low, so it is made anew.
	again := exposure.AlphasOf(law.New(network.Against(adversaries[worst]), strategy), drawsFor(network)/4, 0)
	a.Worst = worstOf(network, adversaries[worst], again.Of(network.Secret).Mean, len(each), all)
	return a
}

func casesIn(network *spec.Network, strategy law.Strategy) (cases int) {
	for session := range network.Prior.Entries() {
		cases += len(strategy.Options([]int{session}))
	}
	return cases
}

// adversariesOf returns all that an unknown one can be, or else a sample of so many, which is always the same.
func adversariesOf(network *spec.Network, most int) (adversaries []adversary.Adversary, all bool) {
	if network.Unknown.Count(network.Graph) < float64(most)+0.5 {
		return network.Unknown.All(network.Graph), true
	}
	rng := rand.New(rand.NewPCG(8, 8))
	for range most {
		adversaries = append(adversaries, network.Unknown.Draw(network.Graph, rng))
	}
	return adversaries, false
}

// meanOver takes the error of a sample of sets from their scatter, and that of all sets from their own.
func meanOver(each []exposure.Alphas, secret spec.Secret, all bool) exposure.Alpha {
	var means []float64
	squares, n := 0.0, float64(len(each))
	for _, alphas := range each {
		means = append(means, alphas.Of(secret).Mean)
		squares += math.Pow(alphas.Of(secret).Error, 2)
	}
	mean, deviation := stat.MeanStdDev(means, nil)
	if all {
		return exposure.Alpha{Mean: law.Share(mean, 1), Error: math.Sqrt(squares) / n}
	}
	return exposure.Alpha{Mean: law.Share(mean, 1), Error: stat.StdErr(deviation, n)}
}

// assessLife takes a network in which a flow lasts. An adversary that is not known keeps its nodes for a life. The
// worst is nil for one that is known.
func assessLife(network *spec.Network, strategy law.Strategy, effort float64) (*lasting.Curve, *Worst) {
	const listedSets, sampledSets, effortOfEach = 200, 24, 0.25
	if network.Unknown == nil {
		return lasting.Plan(law.New(network, strategy), network.Lasting, effort, 0), nil
	}
	most := sampledSets
	if network.Prior.Listed() {
		most = listedSets
	}
	adversaries, all := adversariesOf(network, most)
	curves, worst := make([]*lasting.Curve, len(adversaries)), 0
	for i, a := range adversaries {
		curves[i] = lasting.Plan(law.New(network.Against(a), strategy), network.Lasting, effortOfEach*effort, uint64(i))
		if curves[i].Last().Alpha < curves[worst].Last().Alpha {
			worst = i
		}
	}
	return lasting.Mean(curves, all), worstOf(network, adversaries[worst], curves[worst].Last().Alpha, len(adversaries), all)
}

func worstOf(network *spec.Network, a adversary.Adversary, alpha float64, tried int, all bool) *Worst {
	worst := &Worst{Anonymity: alpha, Corrupt: network.Names(a.Corrupt.Members()), Sets: tried, All: all}
	if network.Unknown.Hears != adversary.Everyone {
		worst.Hears = network.Names(network.Transmitters().Without(a.Unheard).Members())
	}
	return worst
}

// intervalOf is at 95 %.
func intervalOf(alpha exposure.Alpha) Interval {
	return Interval{Low: max(alpha.Mean-1.96*alpha.Error, 0), High: min(alpha.Mean+1.96*alpha.Error, 1)}
}

// adopt gives a secret the α that the optimizer has found for it, so that no figure has two estimates.
func (a *Assessment) adopt(secret spec.Secret, alpha float64) {
	if secret == spec.Ends {
		a.Ends.Mean = alpha
	} else {
		a.Routes.Mean = alpha
	}
}
