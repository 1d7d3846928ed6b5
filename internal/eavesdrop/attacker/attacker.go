// Package attacker is the first eavesdropper. From the times and channels of packets,
// and from public knowledge, it forms a posterior over each session. It cannot see
// the truth. docs/analysis.md explains the method.
package attacker

import (
	"math"
	"runtime"
	"slices"
	"sort"
	"sync"
	"sync/atomic"
	"time"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/plan"
)

const (
	// FalseAlarm is the chance that a run without any dependence shows one.
	FalseAlarm = 1e-3
	// halvings is how often the observation time is halved, from a whole session.
	halvings = 8
	// manyPairs make every other halving enough.
	manyPairs = 400
	// listed bounds the candidates that a Result spells out.
	listed = 64
)

// A Result is the contents of analysis.json.
type Result struct {
	Format int `json:"format"`
	// Threshold is the σ above which a dependence counts, given the number of tests.
	Threshold float64   `json:"threshold_sigma"`
	Sessions  []Session `json:"sessions"`
	Channels  []Channel `json:"channels"`
	Links     []Link    `json:"links"`
	Raster    *Raster   `json:"raster,omitempty"`
	// Early and Late are the seconds of the run before the capture's first cell and after its last.
	Early float64 `json:"missed_at_start_s"`
	Late  float64 `json:"missed_at_end_s"`
	// Stages are the halvings of a session after which there is a posterior, from none on.
	Stages []int `json:"-"`
	// Stalled is the time for which all channels were silent together, in seconds.
	Stalled float64 `json:"stalled_s"`

	model    *model
	evidence [halvings + 1][]*evidence
	shares   [halvings + 1][]float64
	// kept holds the first sessions.
	kept []keptSession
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
	// Heard holds each node's epochs in the Listened seconds that were not cut out.
	Heard    []int   `json:"-"`
	Listened float64 `json:"-"`
}

// A Candidate is an index into the prior, with its posterior probability.
type Candidate struct {
	Session     int     `json:"session"`
	Probability float64 `json:"probability"`
}

// Posterior returns the probability of each session of the prior, after seeing
// 1/2^stage of r.Sessions[i].
func (r *Result) Posterior(i, stage int) []float64 {
	return r.model.posterior(r.evidence[stage][i], r.shares[stage])
}

// Cases returns all that the strategy can draw.
func (r *Result) Cases() *plan.Cases { return r.model.cases }

// Patiently calls each with the belief of an attacker who carries it from session to session.
func (r *Result) Patiently(each func(i int, belief []float64)) {
	memory := plan.NewMemory(r.model.cases, r.model.network.KeepCovert)
	all := make([]int, len(memory.All))
	for c := range all {
		all[c] = c
	}
	for i, e := range r.evidence[0] {
		likelihoods := r.model.likelihoods(e, r.shares[0])
		memory.Update(all, func(c int) float64 { return likelihoods[c] })
		each(i, memory.Belief())
	}
}

// Closeness returns how strongly each pair of channels depends on each other in r.Sessions[i].
func (r *Result) Closeness(i int) []float64 { return r.evidence[0][i].closeness }

// PairName names an entry of Closeness.
func (r *Result) PairName(p int) (from, to string) {
	return r.model.network.Nodes[r.model.pairs[p].from].Name, r.model.network.Nodes[r.model.pairs[p].to].Name
}

type analyst struct {
	*Result
	gaps []gapCounter
}

// thresholdFor returns the σ that one of so many tests passes with a chance of FalseAlarm.
func thresholdFor(tests int) float64 { return -distuv.UnitNormal.Quantile(FalseAlarm / float64(tests)) }

// Run consumes the traffic, and tells progress of each session.
func Run(traffic *Traffic, strategy plan.Strategy, progress plan.Progress) (*Result, error) {
	if err := traffic.check(); err != nil {
		return nil, err
	}
	m, err := newModel(traffic.network, traffic.facts, strategy)
	if err != nil {
		return nil, err
	}
	const sides = 2 // too many coincidences, and too few
	a := analyst{
		Result: &Result{model: m, Threshold: thresholdFor(sides * (len(traffic.sessions) + 1) * max(len(m.pairs), 1) * len(windowsOf(m.bins)))},
		gaps:   make([]gapCounter, len(m.network.Nodes)),
	}
	for stage := 0; stage <= halvings; stage++ {
		if stage%2 == 0 || len(m.pairs) < manyPairs {
			a.Stages = append(a.Stages, stage)
		}
	}
	epochs := traffic.take()
	clocks := m.align(epochs, traffic.sessions)
	a.Links, a.Early, a.Late = clocks.links(), traffic.end().Seconds(), traffic.end().Seconds()
	for _, times := range epochs {
		if len(times) > 0 {
			a.Early, a.Late = max(0, min(a.Early, times[0].Seconds())), max(0, min(a.Late, (traffic.end()-times[len(times)-1]).Seconds()))
		}
	}
	for index, session := range traffic.sessions {
		if progress("analyzing", index, len(traffic.sessions)); session.start < session.end {
			if r := m.record(epochs, session); r != nil {
				a.addSession(index, r)
			}
		}
	}
	for _, stage := range a.Stages {
		a.shares[stage] = m.learnSuspicions(a.evidence[stage])
	}
	inParallel(len(a.Sessions), func(i int) { a.Sessions[i].Posterior = likeliest(a.Posterior(i, 0)) })
	for id, node := range m.network.Nodes {
		if a.gaps[id].epochs > 0 {
			c, clock := a.gaps[id].channel(node.Name, node.Schedule, traffic.sizes[id]), clocks.clocks[id]
			c.Offset, c.Drift, c.Tied = clock.at(traffic.end()/2).Seconds(), math.Round(1e8*clock.slope)/100, clocks.tied.Has(topology.ID(id))
			a.Channels = append(a.Channels, c)
		}
	}
	return a.Result, nil
}

func (a *analyst) addSession(index int, r *recording) {
	m, whole := a.model, r.length
	if a.Raster == nil {
		a.Raster = m.raster(r)
	}
	a.Stalled += r.cutStalls().Seconds()
	session := Session{Index: index, Seconds: whole.Seconds(), Listened: r.length.Seconds(), Found: []Dependence{}}
	var counts []int
	for id, epochs := range r.epochs {
		session.Heard, r.bursts = append(session.Heard, len(epochs)), append(r.bursts, burstinessOf(epochs, r.length))
		if a.gaps[id].add(epochs, r.length); len(epochs) > 0 {
			counts = append(counts, len(epochs))
		}
		if c := &m.channels[id]; c.tick == 0 && c.order <= 1 {
			r.epochs[id] = declump(epochs, r.length)
		}
	}
	if slices.Sort(counts); len(counts) > 0 {
		session.Epochs = counts[len(counts)/2]
	}
	s := m.study(r, a.Threshold)
	a.evidence[0] = append(a.evidence[0], new(s.evidence))
	for _, stage := range a.Stages[1:] {
		if len(m.network.Sessions) > 1 {
			a.evidence[stage] = append(a.evidence[stage], new(m.study(r.prefix(max(whole>>stage, time.Microsecond)), a.Threshold).evidence))
		}
	}
	a.keep(r, s)
	for _, found := range s.found {
		if found.Strength() > a.Threshold {
			session.Found = append(session.Found, found)
		}
	}
	a.Sessions = append(a.Sessions, session)
}

func likeliest(posterior []float64) []Candidate {
	var candidates []Candidate
	for s, p := range posterior {
		if at := sort.Search(len(candidates), func(i int) bool { return candidates[i].Probability < p }); at < listed {
			candidates = slices.Insert(candidates[:min(len(candidates), listed-1)], at, Candidate{s, p})
		}
	}
	return candidates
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
