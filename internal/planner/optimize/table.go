package optimize

import (
	"errors"
	"math"
	"slices"

	"github.com/veilhop/veilhop/internal/model/prior"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/predict"
	"github.com/veilhop/veilhop/internal/planner/progress"
)

// A table holds, for each session of a listed prior and each of its options, the look and what the
// session then achieves. Every strategy is a way to pick from it.
type table struct {
	*optionSpace
	network *spec.Network
	prior   []float64
	secret  secret
	entries [][]entry // by session, then by option
	size    int       // the number of entries
	loads   []predict.Load
	// maxLoss rules out the loads that cannot keep it.
	maxLoss float64
	// linkDelay is the part of the mean delay that no strategy changes, in seconds.
	linkDelay float64

	// generous holds, by look, whether it gives away more than an attacker may get. The first tabulated looks
	// are those with the file's cover. Column generation adds others, and covers holds their transmitters.
	generous  []bool
	tabulated int
	covers    map[int32]topology.Set

	// These are room for measure. Between its calls, joint is all zero.
	scratch equivocation
	joint   []float64
}

type entry struct {
	look, load int32
	// onAir is the cells per second that all nodes send.
	onAir float32
}

// A choice is an entry and its place among its session's options.
type choice struct {
	entry
	option int32
}

// tabulateWidest narrows the options until their simulations are few enough.
func (p problem) tabulateWidest(meter progress.Meter) (*table, error) {
	const narrowing = 4
	budget := maxOptions
	if p.predictor.HasLoneFlows() {
		budget = maxLoneOptions
	} else if p.network.MostFlows() == 1 {
		budget = maxLoneOptions / narrowing
	}
	for {
		t, err := p.tabulate(widestSpace(p.network, budget), meter)
		narrowest := budget < 2*len(p.network.Prior.Entries()) // which has no relay covert, and all
		if narrowest || !errors.Is(err, predict.ErrSimulations) {
			return t, err
		}
		budget /= narrowing
	}
}

func (p problem) tabulate(space *optionSpace, meter progress.Meter) (*table, error) {
	n := p.network
	t := &table{optionSpace: space, network: n, prior: prior.Weights(n.Prior), maxLoss: n.MaxLoss, covers: map[int32]topology.Set{}}
	t.secret = secretOf(n)
	observer, batch := n.Observer(), p.predictor.NewBatch()
	looks := map[string]int32{}
	for s := range t.sessions {
		err := meter.Nth(0, 2).Step(s, len(t.sessions))
		if err != nil {
			return nil, err
		}
		session := &t.sessions[s]
		var row []entry
		for covert := range space.options(s) {
			look := observer.Look(session, topology.Choice{Covert: covert, Cover: n.Cover})
			key := look.Key()
			number, known := looks[key]
			if !known {
				number = t.addLook(look.Generous)
				looks[key] = number
			}
			load, onAir, err := batch.Add(session, covert)
			if err != nil {
				return nil, err
			}
			row = append(row, entry{number, load, float32(onAir)})
		}
		if batch.Overfull() {
			return nil, predict.ErrSimulations
		}
		t.entries = append(t.entries, slices.Clip(row))
		t.size += len(row)
		t.linkDelay += session.Probability * p.predictor.LinkDelay(session)
	}
	t.tabulated = len(t.generous)
	var err error
	t.loads, err = batch.Solve(meter.Nth(1, 2))
	return t, err
}

func (t *table) addLook(generous bool) int32 {
	t.generous = append(t.generous, generous)
	return int32(len(t.generous) - 1)
}

func (t *table) feasible(e entry) bool { return t.loads[e.load].LeastMaxLoss <= t.maxLoss }

func (t *table) utility(u utility, e entry) float64 {
	load := &t.loads[e.load]
	return u.rate*load.SumRate - u.delay*(load.MeanDelay+t.linkDelay) - u.air*float64(e.onAir)
}

// slope turns the multiplier of utility + multiplier·α into the slope of slope·utility - I(S;Ŝ), in nats, with S the secret.
// Rate-distortion theory is written in those terms, and both have the same maximizer.
func (t *table) slope(multiplier float64) float64 {
	if multiplier == 0 {
		return math.Inf(1)
	}
	return t.secret.entropy / multiplier
}

// bound turns a bound on the second of those into one on the first.
func (t *table) bound(nats, slope float64) float64 { return (nats + t.secret.entropy) / slope }

// blahutBound is bound for the objective of Blahut-Arimoto. For the ends, that lacks the constant H(S|E).
func (t *table) blahutBound(nats, slope float64) float64 {
	return (nats + t.secret.sessionEntropy) / slope
}

// choices returns, for each session, the looks that it can show, each with its best feasible option.
// It returns nil if a session has none.
func (t *table) choices(u utility) [][]choice {
	all := make([][]choice, len(t.entries))
	place := make([]int, t.tabulated) // in the present row, from 1
	for s, entries := range t.entries {
		row := make([]choice, 0, len(entries))
		for option, e := range entries {
			at := place[e.look]
			switch {
			case !t.feasible(e):
			case at == 0:
				row = append(row, choice{e, int32(option)})
				place[e.look] = len(row)
			case t.utility(u, e) > t.utility(u, row[at-1].entry):
				row[at-1] = choice{e, int32(option)}
			}
		}
		if len(row) == 0 {
			return nil
		}
		for _, c := range row {
			place[c.look] = 0
		}
		all[s] = row
	}
	return all
}

// An effort bounds the work on a table.
type effort struct {
	// curveSteps and priceSteps count the calls of a lagrangian, for a whole curve and for one price.
	curveSteps, priceSteps int
	// negligible is the probability below which an option is dropped from a strategy, before that is measured.
	negligible float64
}

// effort gives a larger table fewer steps and sparser strategies, so that a plan stays within minutes and a few
// gigabytes. It bears on how good the strategy is, and never on whether its figures are right.
func (t *table) effort() effort {
	const manyLooks = 2000
	switch {
	case t.size > maxOptions:
		return effort{curveSteps: 14, priceSteps: 8, negligible: 0.02}
	case len(t.generous) > manyLooks:
		return effort{curveSteps: 24, priceSteps: 20, negligible: 1e-3}
	}
	return effort{curveSteps: 64, priceSteps: 20, negligible: 1e-4}
}
