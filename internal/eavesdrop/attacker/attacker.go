// Package attacker is the blind half of the eavesdropper. From a reading of the capture, it measures each
// session and infers what the plan gives away of it. It cannot see the truth. docs/analysis.md explains the method.
package attacker

import (
	"cmp"
	"slices"
	"sync/atomic"

	"github.com/veilhop/veilhop/internal/eavesdrop/belief"
	"github.com/veilhop/veilhop/internal/eavesdrop/clocks"
	"github.com/veilhop/veilhop/internal/eavesdrop/correlogram"
	"github.com/veilhop/veilhop/internal/eavesdrop/listen"
	"github.com/veilhop/veilhop/internal/eavesdrop/marks"
	"github.com/veilhop/veilhop/internal/eavesdrop/measure"
	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/model/law"
)

// mostListed bounds the candidates and the dependences that a Session spells out.
const mostListed = 64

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

	// Reading.Sessions is indexed like Sessions.
	Reading  *listen.Reading  `json:"-"`
	Reasoner *belief.Reasoner `json:"-"`
	// Measured holds the pairs that some path joins, as indexes into the meter's.
	Measured []int `json:"-"`
}

// A Session is one that the capture covers.
type Session struct {
	// Index is the position in public.json, from zero.
	Index   int     `json:"index"`
	Seconds float64 `json:"seconds"`
	// Adversary is present with known: false. Posterior and Signs are that one's, and the rest is for one who hears all.
	Adversary *public.Nodes `json:"adversary,omitempty"`
	// Epochs is the median over the channels that transmit.
	Epochs int                  `json:"median_epochs"`
	Found  []measure.Dependence `json:"dependences"`
	// Posterior holds the likeliest sessions of a listed prior.
	Posterior []Candidate  `json:"posterior"`
	Signs     []marks.Sign `json:"marks,omitempty"`

	// Scores holds, for each of Result.Measured in turn, the score of each cue. It is nil
	// for the sessions beyond the limit.
	Scores []float32 `json:"-"`
}

// A Candidate is an index into the prior, with its posterior probability.
type Candidate struct {
	Session     int     `json:"session"`
	Probability float64 `json:"probability"`
}

// Run tells progress of each session.
func Run(reading *listen.Reading, progress func(stage string, done, total int)) (*Result, error) {
	reasoner, err := belief.New(reading)
	if err != nil {
		return nil, err
	}
	r := &Result{
		Reading: reading, Reasoner: reasoner, Sessions: make([]Session, len(reading.Sessions)),
		Links: reading.Links, Early: reading.Early.Seconds(), Late: reading.Late.Seconds(),
	}
	for p := range reading.Meter.All {
		if reading.Meter.All[p].Ordered() {
			r.Measured = append(r.Measured, p)
		}
	}
	const sides = 2 // too many coincidences, and too few
	r.Threshold = correlogram.Threshold(sides * len(reading.Facts.Windows) * max(len(r.Measured), 1) * len(reading.Meter.Cues))
	detector := marks.NewDetector(reading.Network())
	var begun atomic.Int64
	reading.Laws.Each(reading.Indexes(), func(i int) {
		progress("analyzing", int(begun.Add(1))-1, len(r.Sessions))
		heard := &reading.Sessions[i]
		r.Sessions[i] = Session{
			Index: heard.Index, Seconds: heard.Whole.Seconds(), Epochs: heard.MedianCells(),
			Adversary: heard.Inside.Nodes, Signs: detector.Signs(heard.AsHeard()), Posterior: r.likeliest(i),
		}
		r.Sessions[i].Scores, r.Sessions[i].Found = r.scoreCues(i)
	})
	r.describeChannels()
	return r, nil
}

// Believe returns the belief after the start of Sessions[i]: the whole of it, halved so many times.
func (r *Result) Believe(i, halvings int) belief.Belief {
	session := &r.Reading.Sessions[i]
	return r.Reasoner.Believe(session, session.Whole>>halvings)
}

// LawOf returns the law of Sessions[i] under its own adversary.
func (r *Result) LawOf(i int) law.Law { return r.Reading.Laws.Of(r.Reading.Sessions[i].Index) }

// likeliest returns the sessions with the highest posterior, if the prior has a number for each.
func (r *Result) likeliest(i int) []Candidate {
	best := []Candidate{}
	if !r.Reading.Network().Prior.Listed() {
		return best
	}
	for session, p := range r.Believe(i, 0).Shares() {
		place, _ := slices.BinarySearchFunc(best, p, func(c Candidate, p float64) int { return cmp.Or(cmp.Compare(p, c.Probability), -1) })
		if place < mostListed {
			best = slices.Insert(best[:min(len(best), mostListed-1)], place, Candidate{session, p})
		}
	}
	return best
}

func (r *Result) describeChannels() {
	network, sessions := r.Reading.Network(), r.Reading.Sessions
	for _, s := range sessions {
		r.Stalled += (s.Whole - s.Length).Seconds()
	}
	if len(sessions) > 0 {
		r.Raster = sessions[0].Raster(network)
	}
	for id, node := range network.Nodes {
		var gaps measure.GapCounter
		for _, s := range sessions {
			gaps.Add(&s.Tracks[id], s.Length)
		}
		channel := gaps.Channel(node.Name, node.Schedule, r.Reading.Sizes[id])
		channel.Clock = r.Reading.Clocks[id]
		if channel.Epochs > 0 {
			r.Channels = append(r.Channels, channel)
		}
	}
}
