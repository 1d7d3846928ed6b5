package optimize

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/parallel"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/predict"
	"github.com/veilhop/veilhop/internal/planner/progress"
)

// An Interval is at 95 %.
type Interval struct {
	Low  float64 `json:"low"`
	High float64 `json:"high"`
}

// A Sample is what stands behind the figures for a prior that is not listed.
type Sample struct {
	// Family names the strategies that were searched.
	Family                    string
	Anonymity, SumRate, Price Interval
	Law                       law.Law
	// Outcomes holds, for each option of the strategy, those of the same drawn sessions.
	Outcomes [][]*predict.Outcome
}

// A blend is a strategy that makes the second of two choices with some probability, whatever the session.
type blend struct {
	first, second topology.Choice
	share         float64
}

func only(choice topology.Choice) blend { return blend{first: choice} }

func (b blend) options() []law.Option {
	if b.share == 0 {
		return []law.Option{{Choice: b.first, Probability: 1}}
	}
	return []law.Option{{Choice: b.first, Probability: 1 - b.share}, {Choice: b.second, Probability: b.share}}
}

// A precision says how many draws an estimate takes.
type precision int

const (
	// rough guides the search and draws the curves. Only fine is reported, and held to the file's bounds.
	rough precision = iota
	fine
)

// roughShare is how many times fewer draws a rough estimate takes.
const roughShare = 10

// An estimator measures strategies by Monte Carlo. All are measured on the same sessions (common random numbers), so
// what the search has seen is what the plan reports, and a value that a refusal names is accepted.
type estimator struct {
	problem
	catalog  *law.Catalog
	sessions [][]int
	alphas   map[alphaKey]alphaEstimate
	// outcomes holds those of the first sessions, without cover, by precision and by covert set.
	outcomes [2]map[topology.Set][]*predict.Outcome
	// references are the covert sets that have fine outcomes.
	references []topology.Set

	// meter is that of the work in hand. After err is set, all estimates are void.
	meter progress.Meter
	err   error
}

type alphaKey struct {
	blend
	precision precision
}

type alphaEstimate struct {
	mean float64
	Interval
	lowerBound bool
}

func newEstimator(p problem) *estimator {
	return &estimator{
		problem:  p,
		catalog:  law.NewCatalog(p.network),
		alphas:   map[alphaKey]alphaEstimate{},
		outcomes: [2]map[topology.Set][]*predict.Outcome{{}, {}},
	}
}

// draw returns the first so many sessions.
func (e *estimator) draw(count int) [][]int {
	const stream = 2
	for i := len(e.sessions); i < count; i++ {
		e.sessions = append(e.sessions, e.network.Prior.Draw(rand.New(rand.NewPCG(stream, uint64(i)))))
	}
	return e.sessions[:count]
}

// margin returns the half-width of the interval of a mean. Draws that agree do not show that all sessions do: by the rule of
// three, sessions with a probability of 3/n may have been missed. They are taken to differ in two flows, out of the given span.
func (e *estimator) margin(deviation float64, draws int, span float64) float64 {
	n := float64(draws)
	missed := 3 / n * span * min(2/float64(e.network.Prior.Size()), 1)
	return math.Hypot(1.96*deviation/math.Sqrt(n), missed)
}

// anonymity draws until the interval is narrow enough, or the work is spent. It takes each session's surprisal,
// whose mean is known, as a control variate.
func (e *estimator) anonymity(b blend, p precision) alphaEstimate {
	key := alphaKey{b, p}
	if e.entropy() == 0 {
		return alphaEstimate{mean: 1, Interval: Interval{1, 1}}
	}
	estimate, known := e.alphas[key]
	if known || e.err != nil {
		return estimate
	}
	wanted, fewest, most := e.drawsFor(p)
	sampler := e.catalog.Sampler(law.Strategy{b.options()})
	var draws []weighing
	for len(draws) < most && e.err == nil {
		sessions := e.draw(len(draws) + batch)[len(draws):]
		more := make([]weighing, batch)
		parallel.For(batch, func(i int) { more[i] = e.weigh(sampler, sessions[i]) })
		draws = append(draws, more...)
		estimate = e.summarize(draws)
		if len(draws) == batch && e.allLookAlike(sampler) {
			estimate.mean, estimate.Interval = 1, Interval{1, 1}
			break
		}
		if len(draws) >= fewest && max(estimate.High-estimate.mean, estimate.mean-estimate.Low) <= wanted {
			break
		}
		e.err = e.meter.Err()
	}
	e.alphas[key] = estimate
	return estimate
}

// entropy returns that of the secret, in bits.
func (e *estimator) entropy() float64 {
	if law.HidesOnlyEnds(e.network) {
		return e.network.Prior.EndsEntropy()
	}
	return e.network.Prior.Entropy()
}

// batch is the number of sessions that are weighed at once.
const batch = 50

// drawsFor returns the margin of α at which drawing stops, and the fewest and the most draws. Weighing a
// session takes a visit of each entry of the prior, and up to a millisecond for each of its flows.
func (e *estimator) drawsFor(p precision) (margin float64, fewest, most int) {
	const mostDraws, mostVisits, mostFlows = 8000, 40_000_000, 40_000
	most = min(mostDraws, mostVisits/len(e.network.Prior.Entries()), mostFlows/e.network.Prior.Size())
	if p == rough {
		return 0.01, batch, max(most/roughShare, batch)
	}
	return 0.002, 4 * batch, max(most, 4*batch)
}

// A weighing is in bits, for the secret of one session. Its equivocation is the mean over the strategy's options.
type weighing struct {
	surprisal, equivocation float64
	generous                bool
}

func (e *estimator) weigh(l law.Law, entries []int) weighing {
	logProbability, equivocation := e.network.Prior.LogProbability, law.Equivocation
	if law.HidesOnlyEnds(e.network) {
		logProbability, equivocation = e.network.Prior.EndsLogProbability, law.EndsEquivocation
	}
	w := weighing{surprisal: -logProbability(entries) / math.Ln2}
	exact := e.network.Adversary.HearsAll() && e.network.Adversary.Corrupt.Empty()
	for _, option := range l.Strategy().Options(entries) {
		d := topology.Draw{Entries: entries, Choice: option.Choice}
		bits, _ := equivocation(l, d)
		w.equivocation += option.Probability * bits
		w.generous = w.generous || !exact && l.Look(d).Generous
	}
	return w
}

func (e *estimator) summarize(draws []weighing) (estimate alphaEstimate) {
	surprisals, equivocations := make([]float64, len(draws)), make([]float64, len(draws))
	for i, w := range draws {
		surprisals[i], equivocations[i] = w.surprisal, w.equivocation
		estimate.lowerBound = estimate.lowerBound || w.generous
	}
	// Where the draws are all as likely, they give no regression. The ratio of the means stands in for its slope.
	slope := floats.Sum(equivocations) / max(floats.Sum(surprisals), negligibleShare)
	variance := stat.Variance(surprisals, nil)
	if variance > Rounding {
		slope = stat.Covariance(surprisals, equivocations, nil) / variance
	}
	residuals := floats.AddScaledTo(make([]float64, len(draws)), equivocations, -slope, surprisals)
	mean, deviation := stat.MeanStdDev(residuals, nil)
	entropy := e.entropy()
	alpha := law.Share(mean+slope*entropy, entropy)
	estimate.mean = alpha
	estimate.Low = max(alpha-e.margin(deviation/entropy, len(draws), alpha), 0)
	estimate.High = min(alpha+e.margin(deviation/entropy, len(draws), 1-alpha), 1)
	return estimate
}

// allLookAlike reports whether one look has all the probability, so that α is exactly 1.
func (e *estimator) allLookAlike(l law.Law) bool {
	entries := e.draw(1)[0]
	look := l.Look(topology.Draw{Entries: entries, Choice: l.Strategy().Options(entries)[0].Choice})
	return l.LogMass(look) > -negligibleShare
}

// sampleSize returns the number of sessions whose rates are predicted. Flows average out as sessions do,
// so it counts those, and 12,000 give a price to about 1 %.
func (e *estimator) sampleSize(p precision) int {
	const flows, fewest, most = 12_000, 100, 1000
	size := min(max(flows/e.network.Prior.Size(), fewest), most)
	if p == rough {
		return size / roughShare
	}
	return size
}

// outcomesOf returns nil once e.err is set.
func (e *estimator) outcomesOf(covert topology.Set, p precision) []*predict.Outcome {
	if e.outcomes[p][covert] != nil || e.err != nil {
		return e.outcomes[p][covert]
	}
	var draws []topology.Draw
	for _, entries := range e.draw(e.sampleSize(p)) {
		draws = append(draws, topology.Draw{Entries: entries, Choice: topology.Choice{Covert: covert}})
	}
	e.outcomes[p][covert], e.err = e.predictor.EvaluateSample(draws, e.meter)
	if p == fine {
		e.references = append(e.references, covert)
	}
	return e.outcomes[p][covert]
}

// A rateEstimate has all figures but the anonymity.
type rateEstimate struct {
	figures
	sumRateInterval, priceInterval Interval
	leastMaxLoss                   float64
}

// rates returns the means over the sample of one precision.
func (e *estimator) rates(b blend, p precision) (estimate rateEstimate) {
	size := e.sampleSize(p)
	sumRates, onAir := make([]float64, size), make([]float64, size)
	for _, option := range b.options() {
		for i, o := range e.outcomesOf(option.Covert, p) {
			sumRates[i] += option.Probability * o.SumRate
			onAir[i] += option.Probability * o.Layout.OnAir(e.network.Graph, option.Cover)
			estimate.meanDelay += option.Probability * o.MeanDelay() / float64(size)
			estimate.leastMaxLoss = max(estimate.leastMaxLoss, o.LeastMaxLoss)
		}
	}
	estimate.sumRate, estimate.onAir = stat.Mean(sumRates, nil), stat.Mean(onAir, nil)
	margin := e.margin(stat.StdDev(sumRates, nil), size, estimate.sumRate)
	estimate.sumRateInterval = Interval{estimate.sumRate - margin, estimate.sumRate + margin}
	// The delta method gives the error of a ratio.
	price := finitePrice(estimate.figures)
	residuals := floats.AddScaledTo(make([]float64, size), onAir, -price, sumRates)
	margin = e.margin(stat.StdDev(residuals, nil)/max(estimate.sumRate, negligibleShare), size, price)
	estimate.priceInterval = Interval{price - margin, price + margin}
	return estimate
}

// roughRates returns those of a choice at little cost. The small sample is scaled by how it differs from the
// large one for the most similar covert set that has both (a ratio estimator).
func (e *estimator) roughRates(choice topology.Choice) rateEstimate {
	if e.outcomes[fine][choice.Covert] != nil {
		return e.rates(only(choice), fine)
	}
	estimate := e.rates(only(choice), rough)
	if len(e.references) == 0 {
		return estimate
	}
	distance := func(covert topology.Set) int {
		return len(covert.Union(choice.Covert).Without(covert.Intersect(choice.Covert)).Members())
	}
	nearest := slices.MinFunc(e.references, func(a, b topology.Set) int { return distance(a) - distance(b) })
	reference := only(topology.Choice{Covert: nearest, Cover: choice.Cover})
	large, small := e.rates(reference, fine), e.rates(reference, rough)
	ratio := func(large, small float64) float64 {
		if small == 0 {
			return 1
		}
		return large / small
	}
	estimate.sumRate *= ratio(large.sumRate, small.sumRate)
	estimate.onAir *= ratio(large.onAir, small.onAir)
	estimate.meanDelay *= ratio(large.meanDelay, small.meanDelay)
	return estimate
}

// roughFigures returns all those of a choice.
func (e *estimator) roughFigures(choice topology.Choice) figures {
	f := e.roughRates(choice).figures
	alpha := e.anonymity(only(choice), rough)
	f.anonymity, f.lowerBound = alpha.mean, alpha.lowerBound
	return f
}

// fineFigures returns all those of a blend.
func (e *estimator) fineFigures(b blend) figures {
	f := e.rates(b, fine).figures
	alpha := e.anonymity(b, fine)
	f.anonymity, f.lowerBound = alpha.mean, alpha.lowerBound
	return f
}

// solution reports a blend.
func (e *estimator) solution(b blend, family string) (*Solution, error) {
	rates := e.rates(b, fine)
	strategy := law.Strategy{b.options()}
	sample := &Sample{
		Family:    family,
		Anonymity: e.anonymity(b, fine).Interval,
		SumRate:   rates.sumRateInterval,
		Price:     rates.priceInterval,
		Law:       e.catalog.Sampler(strategy),
	}
	for _, option := range b.options() {
		var outcomes []*predict.Outcome
		for _, o := range e.outcomesOf(option.Covert, fine) {
			outcomes = append(outcomes, o.WithCover(e.network.Graph, option.Cover))
		}
		sample.Outcomes = append(sample.Outcomes, outcomes)
	}
	return &Solution{Point: e.fineFigures(b).point(), Sample: sample, spellOut: sample.Law.Strategy}, e.err
}
