// Package attacker is the eavesdropper. From the times and channels of packets,
// and from public knowledge, it forms a posterior over each session. It cannot see
// the truth. docs/analysis.md explains the method.
package attacker

import (
	"cmp"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/veilhop/veilhop/internal/planner/plan"
)

const (
	// FalseAlarm is the chance that a run without any dependence shows one.
	FalseAlarm = 1e-3
	// Stages is the number of observation times: a whole session, half, and so on.
	Stages = 9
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
	Raster    *Raster   `json:"raster,omitempty"`
	// Stalled is the time for which all channels were silent together, in seconds.
	Stalled float64 `json:"stalled_s"`

	model    *model
	evidence [Stages][]*evidence
	shares   [Stages][]float64
	// kept holds the correlograms of the first sessions, by session and pair.
	kept [][]compact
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

// Posterior returns the probability of each session of the prior, after seeing
// 1/2^stage of r.Sessions[i].
func (r *Result) Posterior(i, stage int) []float64 {
	return r.model.posterior(r.evidence[stage][i], r.shares[stage])
}

type analyst struct {
	*Result
	gaps []gapCounter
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
		gaps:   make([]gapCounter, len(m.network.Nodes)),
	}
	for index := range traffic.starts {
		if r := traffic.take(index); r.count() > 0 {
			a.addSession(index, r)
		}
	}
	for stage := range Stages {
		a.shares[stage] = m.learnSuspicions(a.evidence[stage])
	}
	for i := range a.Sessions {
		a.Sessions[i].Posterior = likeliest(a.Posterior(i, 0))
	}
	for id, node := range m.network.Nodes {
		if a.gaps[id].epochs > 0 {
			a.Channels = append(a.Channels, a.gaps[id].channel(node.Name, node.Schedule, traffic.sizes[id]))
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
	a.keep(s.correlograms)
	for p, t := range s.strongest {
		if t.high > 0 && t.sigma() > a.Threshold && !m.pairs[p].periodic {
			session.Found = append(session.Found, m.dependence(p, t))
		}
	}
	a.Sessions = append(a.Sessions, session)
}

func (m *model) dependence(p int, t test) Dependence {
	nodes, pair := m.network.Nodes, &m.pairs[p]
	return Dependence{nodes[pair.from].Name, nodes[pair.to].Name, LagEdge(t.low).Seconds(), LagEdge(t.high).Seconds(), t.sigma()}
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
