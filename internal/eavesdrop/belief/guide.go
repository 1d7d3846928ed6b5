package belief

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/eavesdrop/likelihood"
	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/subset"
	"github.com/veilhop/veilhop/internal/model/topology"
)

const (
	// sure is the evidence, in nats, from which a trace is taken to be on the air. Evidence also moves a flow's
	// weight in the loose part by at most so much.
	sure = 6
	// negligible is the factor on a flow's weight under which it is left out.
	negligible = 1e-9
)

// A guide is a rough belief, from the evidence on each trace by itself: a mean-field approximation. It has a strict
// part for each option of the strategy, in which the session has every trace that is sure. Its loose part only
// reweighs the flows, in case that such a trace is not there after all.
type guide struct {
	size int
	// ends numbers the pair of each entry.
	ends []int
	// strict may be empty. The shares of all parts add up to 1.
	strict []strictPart
	loose  *subset.Law
	// looseWeights are by entry.
	looseWeights []float64
	looseShare   float64
	sure         topology.Observation
}

type strictPart struct {
	option int
	cover  *subset.Cover
	// items is by entry, with a weight of zero for those that are ruled out.
	items           []subset.Item
	features        int
	share, logTotal float64
}

// clues are the evidence of one session, as far as it splits by trace.
type clues struct {
	*likelihood.Evidence
	traces []float64
	// joined holds the nodes of the sure traces that have several.
	joined topology.Set
	places []string
}

func (s *search) newGuide(evidence *likelihood.Evidence) *guide {
	network := s.law.Network()
	g := &guide{size: network.Prior.Size(), ends: network.Prior.Ends(), looseWeights: make([]float64, len(network.Prior.Entries())), looseShare: 1}
	c := &clues{Evidence: evidence, traces: evidence.Traces(), places: evidence.Places()}
	for t, nats := range c.traces {
		if nats <= sure {
			continue
		}
		g.sure = append(g.sure, s.model.Trace(t))
		if len(s.model.Trace(t)) > 1 {
			c.joined.Add(s.model.Trace(t)...)
		}
	}
	var logShares []float64
	for o := range s.options {
		part, logShare := s.strictPart(o, c, g.looseWeights)
		if !math.IsInf(logShare, -1) {
			g.strict = append(g.strict, part)
			logShares = append(logShares, logShare)
		}
	}
	g.loose = subset.NewExclusive(g.looseWeights, s.classes, g.size)
	if len(g.strict) > 0 {
		g.looseShare = math.Exp(-sure)
	}
	for i := range g.strict {
		g.strict[i].share = (1 - g.looseShare) * math.Exp(logShares[i]-floats.LogSumExp(logShares))
	}
	return g
}

// strictPart also raises each flow's loose weight to what this option makes of it.
func (s *search) strictPart(o int, c *clues, looseWeights []float64) (part strictPart, logShare float64) {
	option := &s.options[o]
	required, logShare := s.required(option, c)
	part = strictPart{option: o, features: len(required) + len(c.places)}
	for e, entry := range s.law.Network().Prior.Entries() {
		item := subset.Item{ID: e, Class: s.classes[e]}
		places, nats, possible := c.Flows(entry.Flows, option.Covert)
		against := min(nats, 0)
		for _, place := range places {
			item.Features = append(item.Features, int32(len(required)+slices.Index(c.places, place)))
		}
		for _, t := range option.traces[e] {
			feature, isRequired := required[t]
			switch {
			case isRequired:
				item.Features = append(item.Features, feature)
			case s.coverExplains(t, option, c): // so only its absence says anything
				nats += min(c.traces[t], 0)
			default:
				nats += c.traces[t]
			}
			against = min(against, c.traces[t])
		}
		if !possible {
			against = -sure
		} else if math.Exp(nats) > negligible {
			item.Weight = entry.Probability * math.Exp(min(nats, 4*sure))
		}
		part.items = append(part.items, item)
		looseWeights[e] = max(looseWeights[e], entry.Probability*math.Exp(max(against, -sure)))
	}
	part.cover = subset.NewCover(slices.Clone(part.items), []int{s.law.Network().Prior.Size()}, part.features)
	part.logTotal = part.cover.LogTotal()
	return part, logShare + part.logTotal
}

// coverExplains reports whether a trace is a node alone that would give cover if no flow needed it.
func (s *search) coverExplains(t int, option *option, c *clues) bool {
	nodes := s.model.Trace(t)
	return len(nodes) == 1 && option.Cover.Has(nodes[0]) && !c.joined.Has(nodes[0])
}

// required numbers the sure traces that the flows must have under an option. It also weighs the option by what
// contradicts it: cover that is silent, and sure traces that no flow can have.
func (s *search) required(option *option, c *clues) (features map[int]int32, logWeight float64) {
	features, logWeight = map[int]int32{}, math.Log(option.Probability)
	for _, id := range option.Cover.Without(s.law.Network().Adversary.Unheard).Members() {
		logWeight += c.Silence(id)
	}
	for t, nats := range c.traces {
		switch {
		case nats <= sure || s.coverExplains(t, option, c):
		case option.possible[t]:
			features[t] = int32(len(features))
		default:
			logWeight -= nats
		}
	}
	return features, logWeight
}

func (g *guide) probability(entries []int) float64 {
	p := g.looseShare * math.Exp(g.loose.LogProbability(entries))
	for i := range g.strict {
		p += g.strict[i].share * g.strict[i].probability(entries)
	}
	return p
}

func (p *strictPart) probability(entries []int) float64 {
	covered := make([]bool, p.features)
	logWeight := 0.0
	for _, e := range entries {
		logWeight += math.Log(p.items[e].Weight)
		for _, feature := range p.items[e].Features {
			covered[feature] = true
		}
	}
	if slices.Contains(covered, false) {
		return 0
	}
	return math.Exp(min(logWeight-p.logTotal, 0)) // since the total is an estimate
}

func (g *guide) repeatsAPair(entries []int) bool {
	pairs := g.pairsOf(entries)
	slices.Sort(pairs)
	return len(slices.Compact(pairs)) < len(entries)
}

func (g *guide) pairsOf(entries []int) []int {
	pairs := make([]int, len(entries))
	for i, e := range entries {
		pairs[i] = g.ends[e]
	}
	return pairs
}

// endsProbability adds up probability over all routes of a session's pairs.
func (g *guide) endsProbability(entries []int) float64 {
	pairs, weights := g.pairsOf(entries), make([]float64, len(entries))
	for e, weight := range g.looseWeights {
		if place := slices.Index(pairs, g.ends[e]); place >= 0 {
			weights[place] += weight
		}
	}
	logLoose := -g.loose.LogTotal
	for _, weight := range weights {
		logLoose += math.Log(weight)
	}
	p := g.looseShare * math.Exp(logLoose)
	for i := range g.strict {
		p += g.strict[i].share * g.strict[i].endsProbability(pairs, g.ends)
	}
	return p
}

// endsProbability counts the sets that take one route of each pair.
func (p *strictPart) endsProbability(pairs, ends []int) float64 {
	var routes []subset.Item
	for e, item := range p.items {
		item.Group, item.Class = slices.Index(pairs, ends[e]), subset.NoClass
		if item.Group >= 0 {
			routes = append(routes, item)
		}
	}
	oneEach := slices.Repeat([]int{1}, len(pairs))
	return math.Exp(min(subset.NewCover(routes, oneEach, p.features).LogTotal()-p.logTotal, 0))
}

// draws returns up to so many sessions of the strict parts, each with its option.
func (g *guide) draws(count int, rng *rand.Rand) (states []state) {
	if len(g.strict) == 0 {
		return nil
	}
	shares, counts := make([]float64, len(g.strict)), make([]int, len(g.strict))
	for i := range g.strict {
		shares[i] = g.strict[i].share
	}
	for range count {
		counts[schedule.Draw(shares, rng)]++
	}
	for i, part := range g.strict {
		if counts[i] == 0 {
			continue
		}
		for _, sample := range part.cover.Samples(counts[i], rng) {
			states = append(states, state{entries: sample.IDs, option: part.option})
		}
	}
	return states
}

// shares returns the probability that the session has each entry.
func (g *guide) shares(rng *rand.Rand) []float64 {
	const tries = 8
	shares, left := make([]float64, len(g.looseWeights)), 1.0
	for _, part := range g.strict {
		starts := part.cover.Samples(tries, rng)
		if len(starts) == 0 {
			continue
		}
		own := make([]float64, len(shares))
		part.cover.Shares(starts[0].IDs, own, rng)
		floats.AddScaled(shares, part.share, own)
		left -= part.share
	}
	floats.AddScaled(shares, left, g.loose.Shares())
	return shares
}
