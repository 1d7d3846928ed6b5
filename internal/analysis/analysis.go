// Package analysis is the eavesdropper. From the times and channels of packets,
// and from public knowledge, it forms a posterior over each session. It cannot see
// the truth. docs/analysis.md explains the method.
package analysis

import (
	"cmp"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/veilhop/veilhop/internal/plan"
)

const (
	// FalseAlarm is the chance that a run without any dependence shows one.
	FalseAlarm = 1e-3
	// Stages is the number of observation times: a whole session, half, and so on.
	Stages = 9
	// listed bounds the candidates and the pairs that a Result spells out.
	listed = 64
)

// A Result is the contents of analysis.json.
type Result struct {
	Format int `json:"format"`
	// Threshold is the σ above which a dependence counts, given the number of tests.
	Threshold float64   `json:"threshold_sigma"`
	Sessions  []Session `json:"sessions"`
	// Pairs holds the pairs that add up to the strongest results over the run.
	Pairs    []Pair    `json:"pairs"`
	Channels []Channel `json:"channels"`
	Raster   *Raster   `json:"raster,omitempty"`
	// Stalled is the time for which all channels were silent together, in seconds.
	Stalled float64 `json:"stalled_s"`
	// Untested counts the pairs of periodic channels, in which no leak can be seen.
	Untested int `json:"untested_pairs"`

	model    *model
	evidence [Stages][]*evidence
	shares   [Stages][]float64
}

// A Session is one that the capture covers.
type Session struct {
	// Index is the position in public.json, from zero.
	Index   int     `json:"index"`
	Seconds float64 `json:"seconds"`
	// Epochs is the median over the channels that transmit.
	Epochs int          `json:"median_epochs"`
	Found  []Dependence `json:"dependences"`
	// Posterior holds the likeliest sessions of the prior.
	Posterior []Candidate `json:"posterior"`
}

// A Candidate is an index into the prior, with its posterior probability.
type Candidate struct {
	Session     int     `json:"session"`
	Probability float64 `json:"probability"`
}

// A Pair adds up the correlograms of two channels, either over the sessions in
// which the attacker sees a visible link between them, or over those in which it
// rules one out. A leak that is too weak for one session shows in the second sum.
type Pair struct {
	Dependence
	Correlogram
	Linked   bool `json:"linked"`
	Sessions int  `json:"sessions"`
	// OnPath is set if some path of the prior passes From and later To.
	OnPath bool `json:"on_path"`
}

// Posterior returns the probability of each session of the prior, after seeing
// 1/2^stage of r.Sessions[i].
func (r *Result) Posterior(i, stage int) []float64 {
	return r.model.posterior(r.evidence[stage][i], r.shares[stage])
}

// A pool is the sums behind the Pairs of one kind.
type pool struct {
	correlograms []Correlogram
	sessions     []int
}

type analyst struct {
	*Result
	linked, unlinked pool
	gaps             []gapCounter
}

// Run consumes the traffic.
func Run(traffic *Traffic, strategy plan.Strategy) (*Result, error) {
	if err := traffic.check(); err != nil {
		return nil, err
	}
	m, err := newModel(traffic.network, strategy)
	if err != nil {
		return nil, err
	}
	tests := (len(traffic.starts) + 1) * max(len(m.pairs), 1) * len(windowsOf(m.bins))
	a := analyst{
		Result: &Result{model: m, Threshold: -distuv.UnitNormal.Quantile(FalseAlarm / float64(tests))},
		linked: m.newPool(), unlinked: m.newPool(), gaps: make([]gapCounter, len(m.network.Nodes)),
	}
	for index := range traffic.starts {
		if r := traffic.take(index); r.count() > 0 {
			a.addSession(index, r)
		}
	}
	for stage := range Stages {
		a.shares[stage] = m.learnLeakShare(a.evidence[stage])
	}
	for i := range a.Sessions {
		a.Sessions[i].Posterior = likeliest(a.Posterior(i, 0))
	}
	a.addPairs()
	for id, node := range m.network.Nodes {
		if a.gaps[id].epochs > 0 {
			a.Channels = append(a.Channels, a.gaps[id].channel(node.Name, node.Schedule, traffic.sizes[id]))
		}
	}
	return a.Result, nil
}

func (m *model) newPool() pool {
	p := pool{sessions: make([]int, len(m.pairs))}
	for range m.pairs {
		p.correlograms = append(p.correlograms, newCorrelogram(m.bins))
	}
	return p
}

func (a *analyst) addSession(index int, r *recording) {
	m, whole := a.model, r.length
	if a.Raster == nil {
		a.Raster = m.raster(r)
	}
	a.Stalled += r.cutStalls().Seconds()
	var counts []int
	for id, epochs := range r.epochs {
		if a.gaps[id].add(epochs, r.length); len(epochs) > 0 {
			counts = append(counts, len(epochs))
		}
	}
	session := Session{Index: index, Seconds: whole.Seconds(), Found: []Dependence{}}
	if slices.Sort(counts); len(counts) > 0 {
		session.Epochs = counts[len(counts)/2]
	}
	s := m.study(r)
	a.evidence[0] = append(a.evidence[0], new(s.evidence))
	for stage := 1; stage < Stages; stage++ {
		a.evidence[stage] = append(a.evidence[stage], new(m.study(r.prefix(max(whole>>stage, time.Microsecond))).evidence))
	}
	const sure = 1e-3
	for p, probability := range m.linked(&s.evidence) {
		if probability < sure {
			a.unlinked.add(p, s.correlograms[p])
		} else if probability > 1-sure {
			a.linked.add(p, s.correlograms[p])
		}
		if t := s.strongest[p]; t.high > 0 && t.sigma() > a.Threshold && !m.pairs[p].periodic {
			session.Found = append(session.Found, m.dependence(p, t))
		}
	}
	a.Sessions = append(a.Sessions, session)
}

func (p pool) add(pair int, c Correlogram) {
	if len(c.Expected) > 0 && c.Expected[0] > 0 {
		p.correlograms[pair].add(c)
		p.sessions[pair]++
	}
}

func (m *model) dependence(p int, t test) Dependence {
	nodes, pair := m.network.Nodes, &m.pairs[p]
	return Dependence{nodes[pair.from].Name, nodes[pair.to].Name, LagEdge(t.low).Seconds(), LagEdge(t.high).Seconds(), t.sigma()}
}

func (a *analyst) addPairs() {
	m := a.model
	for _, linked := range []bool{false, true} {
		sums := a.unlinked
		if linked {
			sums = a.linked
		}
		var pairs []Pair
		host := m.newBaseline(sums.correlograms, m.bins)
		for p, pair := range m.pairs {
			if sums.sessions[p] > 0 && (linked || !pair.periodic) {
				pairs = append(pairs, Pair{m.dependence(p, strongest(host.tests(p, nil))), sums.correlograms[p], linked, sums.sessions[p], pair.ordered})
			} else if sums.sessions[p] > 0 && pair.ordered {
				a.Untested++
			}
		}
		slices.SortStableFunc(pairs, func(a, b Pair) int { return cmp.Compare(b.Sigma, a.Sigma) })
		shown := map[bool]int{}
		for _, pair := range pairs {
			if shown[pair.OnPath]++; shown[pair.OnPath] <= listed {
				a.Pairs = append(a.Pairs, pair)
			}
		}
	}
}

func likeliest(posterior []float64) []Candidate {
	candidates := make([]Candidate, len(posterior))
	for s, p := range posterior {
		candidates[s] = Candidate{s, p}
	}
	slices.SortStableFunc(candidates, func(a, b Candidate) int { return cmp.Compare(b.Probability, a.Probability) })
	return slices.Clone(candidates[:min(len(candidates), listed)])
}

// inParallel calls work for each number below n, on all cores.
func inParallel(n int, work func(i int)) {
	var next atomic.Int64
	var workers sync.WaitGroup
	for range min(n, runtime.GOMAXPROCS(0)) {
		workers.Go(func() {
			for i := int(next.Add(1)) - 1; i < n; i = int(next.Add(1)) - 1 {
				work(i)
			}
		})
	}
	workers.Wait()
}
