package plan

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/parallel"
	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/exposure"
	"github.com/veilhop/veilhop/internal/planner/predict"
)

// An Interval is at 95 %.
type Interval struct {
	Low  float64 `json:"low"`
	High float64 `json:"high"`
}

// Drawn describes the plan for a prior that is not listed. Its figures are means over sessions that the search has not seen.
type Drawn struct {
	// Family names the strategies that were searched.
	Family    string   `json:"family"`
	Anonymity Interval `json:"alpha"`
	SumRate   Interval `json:"sum_rate"`
	Price     Interval `json:"price"`

	Exposure exposure.Exposure `json:"exposure"`
	outcomes []*predict.Outcome
}

// A drawer estimates what strategies achieve.
type drawer struct {
	*Planner
	catalog *law.Catalog
	entropy float64
}

// A stream of sessions. The search and the figures that are reported have one each.
type stream uint64

const (
	searching stream = iota + 1
	reporting
)

func (d *drawer) session(from stream, i int) []int {
	return d.network.Prior.Draw(rand.New(rand.NewPCG(uint64(from), uint64(i))))
}

// An estimate has its standard error.
type estimate struct{ mean, error float64 }

func (e estimate) interval() Interval { return Interval{e.mean - 1.96*e.error, e.mean + 1.96*e.error} }

// anonymity draws until its error is small enough. It takes each session's equivocation against its
// surprisal, whose mean is known. It also returns the share of the sessions that are identified.
func (d *drawer) anonymity(options []law.Option, from stream, precision float64) (alpha estimate, identified float64) {
	const batch, work = 100, 40_000_000 // pieces
	sampler := d.catalog.Sampler(law.Strategy{options})
	var bits, surprisals, named []float64
	for most := min(max(work/len(d.network.Prior.Entries()), 2*batch), 8000); len(bits) < most && d.ctx.Err() == nil; {
		done := len(bits)
		bits, surprisals, named = slices.Grow(bits, batch)[:done+batch], slices.Grow(surprisals, batch)[:done+batch], slices.Grow(named, batch)[:done+batch]
		parallel.For(batch, func(i int) {
			entries := d.session(from, done+i)
			surprisals[done+i] = -d.network.Prior.LogProbability(entries) / math.Ln2
			for _, option := range options {
				left, _ := law.Equivocation(sampler, topology.Draw{Entries: entries, Choice: option.Choice})
				if bits[done+i] += option.Probability * left; math.Exp2(-left) >= exposure.Identifying {
					named[done+i] += option.Probability
				}
			}
		})
		slope := 0.0
		if variance := stat.Variance(surprisals, nil); variance > rounding {
			slope = stat.Covariance(surprisals, bits, nil) / variance
		}
		mean, deviation := stat.MeanStdDev(floats.AddScaledTo(make([]float64, len(bits)), bits, -slope, surprisals), nil)
		alpha = estimate{law.Share(mean+slope*d.entropy, d.entropy), deviation / math.Sqrt(float64(len(bits))) / d.entropy}
		if d.progress("weighing sessions", len(bits), most); done > 0 && alpha.error <= precision {
			break
		}
	}
	return alpha, stat.Mean(named, nil)
}

// sample predicts some sessions. The options take turns in proportion.
func (d *drawer) sample(options []law.Option, from stream, count int) (outcomes []*predict.Outcome, err error) {
	draws := make([]topology.Draw, count)
	for i := range draws {
		o := options[len(options)-1]
		if (float64(i)+0.5)/float64(count) < options[0].Probability {
			o = options[0]
		}
		draws[i] = topology.Draw{Entries: d.session(from, i), Choice: o.Choice}
	}
	return d.EvaluateSample(draws, d.simulating())
}

// meansOf leaves out the anonymity.
func meansOf(outcomes []*predict.Outcome) (p Point, rate, price estimate) {
	var rates, airs []float64
	n := float64(len(outcomes))
	for _, o := range outcomes {
		rates, airs, p.MeanDelay = append(rates, o.SumRate), append(airs, o.OnAir), p.MeanDelay+o.MeanDelay()/n
	}
	p.SumRate = stat.Mean(rates, nil)
	p.Price = stat.Mean(airs, nil) / max(p.SumRate, rounding)
	floats.AddScaled(airs, -p.Price, rates)
	return p, estimate{p.SumRate, stat.StdDev(rates, nil) / math.Sqrt(n)}, estimate{p.Price, stat.StdDev(airs, nil) / math.Sqrt(n) / max(p.SumRate, rounding)}
}

// ends returns the anonymity of the pairs that enough of the draws have. Each one's entropy given a look
// is held against its cross-entropy with the prior, which has the prior's entropy as its mean.
func (d *drawer) ends(strategy law.Strategy, outcomes []*predict.Outcome) (all []exposure.Ends) {
	const fewest = 5
	n, before := d.network, d.network.Prior.Shares()
	after := make([][]float64, len(outcomes))
	sampler := d.catalog.Sampler(strategy)
	parallel.For(len(outcomes), func(i int) {
		after[i] = sampler.Shares(outcomes[i].Draw, rand.New(rand.NewPCG(3, uint64(i))))
	})
	for entry, p := range before {
		var left, whole float64
		for i := range after {
			q := min(after[i][entry], 1)
			left, whole = left+theory.BinaryEntropy(q), whole-q*math.Log2(p)-(1-q)*math.Log2(1-p)
		}
		if path := n.Prior.Entries()[entry].Flows[0].Path; min(p, 1-p)*float64(len(outcomes)) >= fewest {
			all = append(all, exposure.Ends{From: n.Nodes[path[0]].Name, To: n.Nodes[path.Destination()].Name, Anonymity: law.Share(left, whole)})
		}
	}
	return exposure.WorstFirst(all)
}

// planByDraws is Plan for a prior that is not listed.
func (p *Planner) planByDraws(scope Scope) (*Plan, error) {
	const precision = 0.001
	n, catalog := p.network, law.NewCatalog(p.network)
	d := &drawer{Planner: p, catalog: catalog, entropy: n.Prior.Entropy()}
	plan, options, err := &Plan{Drawn: &Drawn{Family: "the file's own"}}, []law.Option{{Choice: topology.Choice{Covert: n.Covert, Cover: n.Cover}, Probability: 1}}, error(nil)
	if n.Strategy != "" || n.AutoCover {
		options, err = d.search(plan, scope)
	}
	if err == nil {
		plan.Drawn.outcomes, err = d.sample(options, reporting, min(max(12_000/n.Prior.Size(), 100), 1000))
	}
	if err != nil {
		return nil, err
	}
	alpha, identified := d.anonymity(options, reporting, precision)
	point, rate, price := meansOf(plan.Drawn.outcomes)
	point.Anonymity = alpha.mean
	plan.Point, plan.Strategy = point, law.Strategy{options}
	plan.Drawn.Anonymity, plan.Drawn.SumRate, plan.Drawn.Price = Interval{max(alpha.interval().Low, 0), min(alpha.interval().High, 1)}, rate.interval(), price.interval()
	plan.Drawn.Exposure = exposure.Exposure{Identified: identified, Sources: map[string]float64{}, Flows: d.ends(plan.Strategy, plan.Drawn.outcomes)}
	return plan, p.ctx.Err()
}
