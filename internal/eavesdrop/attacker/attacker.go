// Package attacker is the blind half of the eavesdropper. From the times and channels of
// packets, and from public knowledge, it measures each session and infers what the plan gives
// away of it. It cannot see the truth. docs/analysis.md explains the method.
package attacker

import (
	"cmp"
	"math"
	"slices"
	"sort"
	"sync/atomic"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/eavesdrop/clocks"
	"github.com/veilhop/veilhop/internal/eavesdrop/correlogram"
	"github.com/veilhop/veilhop/internal/eavesdrop/measure"
	"github.com/veilhop/veilhop/internal/eavesdrop/pairs"
	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/parallel"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/planner/plan"
)

const (
	// Doubt is the weight that the prior keeps in every posterior, so that one session
	// that fits no hypothesis cannot cost an unbounded log-loss.
	Doubt = 1e-3
	// halvings is how often the observation time is halved, from a whole session.
	halvings = 8
	// manyPairs make every other halving enough.
	manyPairs = 400
	// listed bounds the candidates and the dependences that a Session spells out.
	listed = 64
	// maxScores bounds the scores of all sessions together, at 256 MB.
	maxScores = 64_000_000
)

// A Result is the contents of analysis.json.
type Result struct {
	Format int `json:"format"`
	// Threshold is the σ above which a dependence is listed, given the number of cues.
	Threshold float64           `json:"threshold_sigma"`
	Sessions  []Session         `json:"sessions"`
	Channels  []measure.Channel `json:"channels"`
	Links     []clocks.Link     `json:"links"`
	Raster    *measure.Raster   `json:"raster,omitempty"`
	// Early and Late are the seconds of the run before the capture's first cell and after its last.
	Early float64 `json:"missed_at_start_s"`
	Late  float64 `json:"missed_at_end_s"`
	// Stalled is the time for which all channels were silent together, in seconds.
	Stalled float64 `json:"stalled_s"`

	// Stages are the halvings of a session after which there is a posterior, from none on.
	Stages []int `json:"-"`
	// Cases is nil for a prior that is not listed.
	Cases *law.Listing   `json:"-"`
	Meter *measure.Meter `json:"-"`
	// Measured holds the pairs that some path joins, as indexes into Meter.All.
	Measured []int `json:"-"`

	// One of these two infers what the plan gives away.
	model  *model
	tracer *tracer
	// informant is nil without corrupt nodes.
	informant *informant
}

// A Session is one that the capture covers.
type Session struct {
	// Index is the position in public.json, from zero.
	Index   int     `json:"index"`
	Seconds float64 `json:"seconds"`
	// Epochs is the median over the channels that transmit.
	Epochs int                  `json:"median_epochs"`
	Found  []measure.Dependence `json:"dependences"`
	// Posterior holds the likeliest sessions of the prior.
	Posterior []Candidate `json:"posterior"`
	// Signs are those of marks.
	Signs []Sign `json:"marks,omitempty"`

	*measure.Recording `json:"-"`
	// Scores holds, for each of Result.Measured in turn, the score of each cue. It is nil
	// for the sessions beyond the limit.
	Scores []float32 `json:"-"`

	evidence [halvings + 1]evidence
	// told holds the evidence of corrupt nodes, for the looks that they allow.
	told [halvings + 1]map[int]float64
	// traced holds, for a prior that is not listed, the evidence on each fragment.
	traced [halvings + 1][]float32
}

// A Candidate is an index into the prior, with its posterior probability.
type Candidate struct {
	Session     int     `json:"session"`
	Probability float64 `json:"probability"`
}

// Likelihoods returns, for each look, its posterior over its prior, after seeing
// 1/2^stage of r.Sessions[i].
func (r *Result) Likelihoods(i, stage int) []float64 {
	looks := r.model.looks(r.Sessions[i].evidence[stage])
	for v := 0; r.informant != nil && v < len(looks); v++ {
		if told, allowed := r.Sessions[i].told[stage][v]; allowed {
			looks[v] += told
		} else {
			looks[v] -= 1e6
		}
	}
	for v, highest := 0, floats.Max(looks); v < len(looks); v++ {
		looks[v] = math.Exp(looks[v] - highest)
	}
	floats.Scale((1-Doubt)/floats.Dot(looks, r.masses()), looks)
	floats.AddConst(Doubt, looks)
	return looks
}

// Posterior returns the probability of each session of the prior, after r.Sessions[i].
func (r *Result) Posterior(i int) []float64 {
	posterior, looks := make([]float64, len(r.Cases.Strategy())), r.Likelihoods(i, 0)
	for _, c := range r.Cases.Cases {
		posterior[c.Session] += c.Probability * looks[c.Look]
	}
	return posterior
}

// Run consumes the traffic, and tells progress of each session.
func Run(heard *traffic.Traffic, network *spec.Network, facts *public.Facts, strategy law.Strategy, progress plan.Progress) (*Result, error) {
	if err := heard.Check(); err != nil {
		return nil, err
	}
	epochs := heard.Take()
	r, set := &Result{}, pairs.New(network, facts, heard.Resolution)
	if !network.Prior.Listed() {
		r.tracer = newTracer(set, strategy)
	} else {
		var err error
		r.Cases = law.NewListing(network, strategy)
		if r.model, err = newModel(set, r.Cases); err != nil {
			return nil, err
		}
	}
	var found []clocks.Clock
	found, r.Links = clocks.Align(set, epochs, heard, facts)
	r.Meter = measure.NewMeter(set)
	r.prepare(heard, epochs)

	cut, done := make([][][]time.Duration, len(heard.Sessions)), atomic.Int64{}
	for i, session := range heard.Sessions {
		for _, times := range epochs {
			cut[i] = append(cut[i], traffic.Between(times, session.Start, session.End))
		}
	}
	r.Sessions = make([]Session, len(cut))
	if !network.Adversary.Corrupt.Empty() {
		r.informant = newInformant(set, r.Cases)
	}
	parallel.For(len(cut), func(i int) {
		s, span := &r.Sessions[i], heard.Sessions[i]
		if network.Adversary.IsInside() {
			s.Signs = signs(set, &facts.Inside[i], cut[i], span)
		}
		for k := 0; r.informant != nil && k < len(r.Stages); k++ {
			s.told[r.Stages[k]] = r.informant.weigh(&facts.Inside[i], cut[i], span.Start, (span.End-span.Start)>>r.Stages[k])
		}
		s.Index, s.Recording = i, r.Meter.Record(cut[i], span)
	})
	r.Sessions = slices.DeleteFunc(r.Sessions, func(s Session) bool { return s.Recording == nil })
	parallel.For(len(r.Sessions), func(i int) {
		progress("analyzing", int(done.Add(1))-1, len(r.Sessions))
		r.study(i)
	})
	r.describe(found, heard.Sizes)
	return r, nil
}

func (r *Result) prepare(heard *traffic.Traffic, epochs [][]time.Duration) {
	for p := range r.Meter.All {
		if r.Meter.All[p].Ordered() {
			r.Measured = append(r.Measured, p)
		}
	}
	const sides = 2 // too many coincidences, and too few
	r.Threshold = correlogram.Threshold(sides * len(heard.Sessions) * max(len(r.Measured), 1) * len(r.Meter.Cues))
	for stage := 0; stage <= halvings; stage++ {
		if stage == 0 || r.Meter.Network.HasSecret() && (stage%2 == 0 || len(r.Meter.All) < manyPairs && r.tracer == nil) {
			r.Stages = append(r.Stages, stage)
		}
	}
	r.Early, r.Late = heard.End().Seconds(), heard.End().Seconds()
	for _, times := range epochs {
		if len(times) > 0 {
			r.Early, r.Late = max(0, min(r.Early, times[0].Seconds())), max(0, min(r.Late, (heard.End()-times[len(times)-1]).Seconds()))
		}
	}
}

// study measures one session, and weighs its looks.
func (r *Result) study(i int) {
	s, g := &r.Sessions[i], r.Meter.Gauge()
	var counts []int
	for _, track := range s.Tracks {
		if len(track.Epochs) > 0 {
			counts = append(counts, len(track.Epochs))
		}
	}
	if slices.Sort(counts); len(counts) > 0 {
		s.Epochs = counts[len(counts)/2]
	}
	s.Seconds, s.Found = s.Whole.Seconds(), []measure.Dependence{}
	if size := len(r.Measured) * len(g.Cues); (i+1)*size <= maxScores {
		s.Scores = make([]float32, 0, size)
		for _, p := range r.Measured {
			r.score(s, g, p)
		}
	}
	slices.SortStableFunc(s.Found, func(a, b measure.Dependence) int { return cmp.Compare(b.Strength(), a.Strength()) })
	s.Found = s.Found[:min(len(s.Found), listed)]
	for _, stage := range r.Stages {
		if length := min(max(s.Whole>>stage, time.Microsecond), s.Length); r.tracer != nil {
			s.traced[stage] = r.tracer.trace(s.Recording, length)
		} else {
			s.evidence[stage] = r.model.weigh(g, s.Recording, length)
		}
	}
	if s.Posterior = []Candidate{}; r.tracer != nil {
		return
	}
	for session, p := range r.Posterior(i) {
		if at := sort.Search(len(s.Posterior), func(i int) bool { return s.Posterior[i].Probability < p }); at < listed {
			s.Posterior = slices.Insert(s.Posterior[:min(len(s.Posterior), listed-1)], at, Candidate{session, p})
		}
	}
}

// score adds a pair's scores, and its strongest cue if that stands out by itself.
func (r *Result) score(s *Session, g *measure.Gauge, p int) {
	pair, strongest, sigma := &g.All[p], -1, r.Threshold
	for c, reading := range g.Read(pair, &s.Tracks[pair.From], &s.Tracks[pair.To], traffic.Span{End: s.Length}) {
		cue := g.Cues[c]
		score := cue.Score(reading)
		if s.Scores = append(s.Scores, float32(score)); math.Abs(score) < r.Threshold/2 || pair.Locked && !cue.OnGrid() {
			continue
		}
		if score = cue.Sigma(reading); !cue.OnGrid() {
			score /= math.Sqrt(g.Dispersion(pair, cue.Width(), int(reading.Cells)))
		}
		if math.Abs(score) > math.Abs(sigma) {
			strongest, sigma = c, score
		}
	}
	if strongest >= 0 {
		s.Found = append(s.Found, g.Dependence(p, strongest, sigma))
	}
}

// describe adds what each channel sent.
func (r *Result) describe(found []clocks.Clock, sizes [][]int) {
	for i, s := range r.Sessions {
		if r.Stalled += (s.Whole - s.Length).Seconds(); i == 0 {
			r.Raster = s.Raster(r.Meter.Network)
		}
	}
	for id, node := range r.Meter.Network.Nodes {
		var gaps measure.GapCounter
		for _, s := range r.Sessions {
			gaps.Add(s.Tracks[id].Epochs, s.Length)
		}
		if c := gaps.Channel(node.Name, node.Schedule, sizes[id]); c.Epochs > 0 {
			c.Clock = found[id]
			r.Channels = append(r.Channels, c)
		}
	}
}

func (r *Result) masses() (masses []float64) {
	for _, class := range r.Cases.Looks {
		masses = append(masses, class.Mass)
	}
	return masses
}
