package verdict

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/veilhop/veilhop/internal/eavesdrop/correlogram"
	"github.com/veilhop/veilhop/internal/eavesdrop/learner"
	"github.com/veilhop/veilhop/internal/eavesdrop/measure"
	"github.com/veilhop/veilhop/internal/eavesdrop/pairs"
	"github.com/veilhop/veilhop/internal/model/parallel"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// HostBound is the share of a channel's cells up to which a dependence between two nodes of
// one host is not called a leak, where redrawing cannot tell.
const HostBound = 0.05

// A hop is a hidden pair of a session that ran.
type hop struct {
	measure.Hop
	role learner.Role
	// varies is set if some sessions that look alike lack it, and contrast if redrawing can then show a leak in it.
	varies, contrast bool
	// twin is set if another of its kind in the session counts the same cells.
	twin bool
}

// A kinship holds, by node, the nodes that send some of the same cells in a session.
type kinship map[topology.ID]topology.Set

func kinshipOf(seen topology.Observation) kinship {
	k := kinship{}
	for _, fragment := range seen {
		for _, id := range fragment {
			k[id] = k[id].Union(topology.SetOf(fragment...))
		}
	}
	return k
}

// twins reports whether two pairs count some of the same coincidences. A sum over both is then
// noisier than the two would be by themselves, so only one of them may be in it.
func (k kinship) twins(a, b *pairs.Pair) bool {
	from, to := k[a.From], k[a.To]
	return from.Has(b.From) && to.Has(b.To)
}

// findHops leaves out a destination that is silent.
func (j *Judgement) findHops() {
	all := j.Result.Meter.All
	j.kin = make([]kinship, len(j.Result.Sessions))
	for i, round := range j.law.Rounds {
		shared := j.test.Shared(i)
		for k, row := range round.Rows {
			seen, first := j.Result.Cases.Fragments(round.Looks[k]), len(j.hops)
			sending := seen.Nodes().Union(j.Draws[j.Result.Sessions[row].Index].Cover)
			j.kin[row] = kinshipOf(seen)
			for _, c := range j.test.Claims(j.Actual(row), round.Looks[k]) {
				if c.Role >= learner.Hidden || !sending.Has(all[j.Result.Measured[c.Subject]].To) {
					continue
				}
				h := hop{Hop: measure.Hop{Pair: j.Result.Measured[c.Subject], Recording: j.Result.Sessions[row].Recording}, role: c.Role, varies: !slices.Contains(shared, c.Subject)}
				h.twin = slices.ContainsFunc(j.hops[first:], func(o hop) bool {
					return !o.twin && o.role == h.role && o.varies == h.varies && j.kin[row].twins(&all[o.Pair], &all[h.Pair])
				})
				j.hops = append(j.hops, h)
			}
		}
	}
	// In a run of few sessions, even the plainest leak could be the luck of the draw.
	const plainest = 100 // σ
	var enough [learner.Hidden]bool
	parallel.For(len(enough), func(role int) {
		enough[role] = j.test.Trials(learner.Test{Claim: learner.Claim{Role: learner.Role(role), Subject: learner.Pooled}}, j.test.Critical)(plainest) >= power
	})
	for i, h := range j.hops {
		j.hops[i].contrast = h.varies && enough[h.role]
	}
}

// A plainTest asks whether some hops without contrast are independent: those of one pair, or
// all that have one role. Those that vary are pooled apart, since only they can give the session away.
type plainTest struct {
	hops   []measure.Hop
	role   learner.Role
	pooled bool
	bound  float64
	totals []measure.Total
	// cue is the one that passes the bound most, by sigma. It takes threshold to make a leak.
	cue              int
	sigma, threshold float64
}

func (j *Judgement) testIndependence() {
	type key struct {
		pair            int
		role            learner.Role
		oneHost, varies bool
	}
	meter, index := j.Result.Meter, map[key]int{}
	for _, h := range j.hops {
		oneHost := meter.All[h.Pair].OneHost
		for _, k := range [...]key{{h.Pair, h.role, oneHost, false}, {learner.Pooled, h.role, oneHost, h.varies}} {
			if h.contrast || h.twin && k.pair == learner.Pooled {
				continue
			}
			if _, known := index[k]; !known {
				index[k], j.plain = len(j.plain), append(j.plain, plainTest{role: h.role, pooled: k.pair == learner.Pooled})
			}
			t := &j.plain[index[k]]
			if t.hops = append(t.hops, h.Hop); oneHost {
				t.bound = HostBound
			}
		}
	}
	j.plain = slices.DeleteFunc(j.plain, func(t plainTest) bool {
		return t.pooled && !slices.ContainsFunc(t.hops, func(h measure.Hop) bool { return h.Pair != t.hops[0].Pair })
	})
	if len(j.plain) == 0 {
		return
	}
	parallel.For(len(j.plain), func(i int) { j.plain[i].run(meter) })
	// Each test has two sides. The pooled tests get half of the false alarms, if there are any.
	tests := map[bool]int{}
	for _, t := range j.plain {
		for _, total := range t.totals {
			if total.Cells > 0 {
				tests[t.pooled] += 2
			}
		}
	}
	found := &summary.NoContrast{P: 1}
	for i := range j.plain {
		t, chances := &j.plain[i], max(len(tests)*tests[j.plain[i].pooled], 1)
		t.threshold, found.HostBound = correlogram.Threshold(chances), max(found.HostBound, t.bound)
		found.P = min(found.P, float64(chances)*distuv.UnitNormal.CDF(-math.Abs(t.sigma)))
		if from, to := meter.Names(t.hops[0].Pair); !t.pooled && !slices.Contains(found.Hops, [2]string{from, to}) {
			found.Hops = append(found.Hops, [2]string{from, to})
		}
	}
	slices.SortFunc(found.Hops, func(a, b [2]string) int { return slices.Compare(a[:], b[:]) })
	slices.SortStableFunc(j.plain, func(a, b plainTest) int { return cmp.Compare(math.Abs(b.sigma), math.Abs(a.sigma)) })
	j.Verdict.NoContrast = found
}

func (t *plainTest) run(meter *measure.Meter) {
	t.totals = meter.Sum(t.hops)
	for cue, total := range t.totals {
		if sigma := total.Beyond(t.bound); math.Abs(sigma) > math.Abs(t.sigma) {
			t.cue, t.sigma = cue, sigma
		}
	}
}

// dependent returns the pairs without contrast that are not independent, the strongest first. For a
// pooled test, those are the pairs that add to it.
func (j *Judgement) dependent() (found []measure.Dependence) {
	for _, t := range j.plain {
		for _, part := range j.plain {
			if math.Abs(t.sigma) <= t.threshold || part.pooled || part.role != t.role || !t.pooled && part.hops[0].Pair != t.hops[0].Pair {
				continue
			}
			if sigma := part.totals[t.cue].Beyond(0); sigma*t.sigma > 0 {
				found = append(found, j.Result.Meter.Dependence(part.hops[0].Pair, t.cue, sigma))
			}
		}
	}
	slices.SortStableFunc(found, func(a, b measure.Dependence) int { return cmp.Compare(b.Strength(), a.Strength()) })
	return found
}

// coupling returns the clearest dependence that is no leak: between neighbours in the sessions in
// which no path passes both, or of a hop without contrast that stays within the bound.
func (j *Judgement) coupling() (found *summary.Coupling) {
	const mostCells = 1_000_000
	meter, cells := j.Result.Meter, 0
	var apart []measure.Hop
	for i, session := range j.Result.Sessions {
		first := len(apart)
		for _, p := range j.Result.Measured {
			pair := &meter.All[p]
			if cells < mostCells && pair.Adjacent() && !slices.ContainsFunc(j.Network.Prior.Entries()[j.Actual(i)].Flows, func(f topology.Flow) bool {
				return f.Path.Joins(pair.From, pair.To) || f.Path.Joins(pair.To, pair.From)
			}) && !slices.ContainsFunc(apart[first:], func(o measure.Hop) bool { return j.kin[i].twins(&meter.All[o.Pair], pair) }) {
				apart, cells = append(apart, measure.Hop{Pair: p, Recording: session.Recording}), cells+len(session.Tracks[pair.To].Epochs)
			}
		}
	}
	tests := []plainTest{{pooled: true, role: learner.Hidden, totals: meter.Sum(apart)}}
	if !j.test.Leak() && len(j.dependent()) == 0 {
		tests = append(tests, j.plain...)
	}
	strongest := correlogram.Threshold(2 * len(tests) * len(meter.Cues))
	for _, t := range tests {
		for cue, total := range t.totals {
			if sigma := total.Beyond(0); math.Abs(sigma) > strongest {
				strongest, found = math.Abs(sigma), &summary.Coupling{Between: t.between(meter), Where: meter.Where(cue), Share: total.Share(), Sigma: sigma}
			}
		}
	}
	return found
}

func (t *plainTest) between(meter *measure.Meter) string {
	switch {
	case t.role == learner.Hidden:
		return "neighbours that share no path"
	case t.pooled:
		return t.role.Holders()
	}
	from, to := meter.Names(t.hops[0].Pair)
	return from + " and " + to
}

// unsettled notes a dependence that is surely there, and seems to pass the bound but not surely.
func (j *Judgement) unsettled() (missing notes) {
	for _, t := range j.plain {
		for cue, total := range t.totals {
			missing.add(len(missing) == 0 && math.Abs(total.Beyond(0)) > t.threshold && total.Beyond(t.bound) != 0,
				"a dependence between %s, of %+.1f %% of the cells %s, may be a leak or the host's coupling; more --sessions or a longer --duration would settle it",
				t.between(j.Result.Meter), 100*total.Share(), j.Result.Meter.Where(cue))
		}
	}
	return missing
}
