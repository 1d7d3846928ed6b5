// Package clocks finds the offset and the drift of each channel's clock, and the delay of each
// visible link, from the lags at which channels repeat each other. This is time-delay estimation:
//
//   - search.go cross-correlates each pair's counts, coarsely and over a wide range of lags.
//   - sample.go measures a sharp peak, a second at a time. Between two channels on a grid,
//     comb.go does that with a shift predictor. fit.go puts lines through the measurements.
//   - broad.go follows a peak that only the whole run shows.
//   - routes.go has the lags that the network file explains, and peaks.go holds a pair's to them.
//   - solve.go turns the rest into clocks, along a spanning forest, and anchor.go sets those
//     against the controller's.
//
// Channels that share a clock have no offset to find. Where their links are also known, links.go
// only measures those.
package clocks

import (
	"math"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/correlogram"
	"github.com/veilhop/veilhop/internal/eavesdrop/pairs"
	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
	"github.com/veilhop/veilhop/internal/model/parallel"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A Clock is that of one channel.
type Clock struct {
	// Offset is how far it was ahead in the middle of the run, in seconds, and Drift how much
	// faster it ran. Tied is set if another channel shares the clock, follows the channel or is
	// followed by it; otherwise only the ends of the run can show an offset.
	Offset float64 `json:"clock_offset_s"`
	Drift  float64 `json:"clock_drift_ppm"`
	Tied   bool    `json:"clock_tied"`
}

// An aligner holds what is known of one run.
type aligner struct {
	*pairs.Set
	heard    *traffic.Traffic
	channels []channel // by node
	routes   []routes  // indexed like All
	// end is that of the last session.
	end time.Duration
	// bin is that of the wide search.
	bin time.Duration
}

// Align takes the epochs that heard gave. It finds each channel's clock, corrects its epochs, and
// moves the origin of each pair whose lag is not the one that the network file implies. Channels
// that share a clock stay as they are to each other, and if all do, their offsets are zero.
func Align(set *pairs.Set, epochs [][]time.Duration, heard *traffic.Traffic) ([]Clock, []Link) {
	a := &aligner{Set: set, heard: heard, routes: routesOf(set), end: heard.End()}
	a.channels = make([]channel, len(epochs))
	parallel.For(len(epochs), func(id int) {
		a.channels[id] = newChannel(topology.ID(id), epochs[id], set.Blur(topology.ID(id)), heard.Sessions)
	})

	known, unknown := a.partPairs()
	planned := a.measureAll(known)
	candidates := a.search(unknown)
	found := make([][]directed, len(unknown))
	parallel.For(len(unknown), func(i int) { found[i] = a.peaksOf(unknown[i], candidates[i]) })

	ahead, tied := a.solve(found)
	// If all clocks agree, the links are measured as they would have been had that been known.
	if !slices.ContainsFunc(ahead, func(clock line) bool { return clock != line{} }) {
		planned = append(planned, a.measureAll(unknown)...)
	}
	clocks := make([]Clock, len(ahead))
	for id, clock := range ahead {
		correct(epochs[id], clock)
		ppm := math.Round(1e8*clock.slope) / 100
		clocks[id] = Clock{Offset: clock.at(a.end / 2).Seconds(), Drift: ppm, Tied: tied.Has(topology.ID(id))}
	}
	settled := a.settle(slices.Concat(found...), ahead)
	return clocks, a.links(append(planned, settled...))
}

// measureAll measures the visible links of some pairs, where the network file puts them.
func (a *aligner) measureAll(pairs []int) []directed {
	peaks := make([][]directed, len(pairs))
	parallel.For(len(pairs), func(i int) { peaks[i] = a.measurePlanned(pairs[i]) })
	return slices.Concat(peaks...)
}

// mostSearched is the number of pairs beyond which only neighbours are searched.
const mostSearched = 200

// partPairs returns one direction of each pair that can show a lag: those whose lag is known
// from the network file, and the others.
func (a *aligner) partPairs() (known, unknown []int) {
	many := len(a.All) > 2*mostSearched
	for p := range a.All {
		pair := &a.All[p]
		silent := len(a.channels[pair.From].epochs) == 0 || len(a.channels[pair.To].epochs) == 0
		neighbours := pair.Adjacent() || a.All[pair.Reverse].Adjacent()
		switch {
		case pair.Reverse < p, silent, pair.Locked:
		case a.heard.LagAsPlanned(pair.From, pair.To):
			known = append(known, p)
		case neighbours || !many:
			unknown = append(unknown, p)
		}
	}
	return known, unknown
}

func correct(epochs []time.Duration, ahead line) {
	if ahead == (line{}) {
		return
	}
	for i, at := range epochs {
		epochs[i] -= ahead.at(at)
	}
}

// settle puts the peaks on the corrected clocks, and moves the origin of a pair to a peak that
// the network file still does not explain. It leaves out the peaks of detours.
func (a *aligner) settle(peaks []directed, ahead []line) (settled []directed) {
	for _, d := range peaks {
		pair := &a.All[d.pair]
		d.peak = d.corrected(ahead[pair.To].minus(ahead[pair.From]))
		explained, how := a.explain(d.pair, d.peak, pairs.HostZone)
		mayTurn := !d.sure || ahead[pair.From] == ahead[pair.To]
		switch {
		case how == byDetour:
		case how == byRoute && (explained.pair == d.pair || mayTurn):
			settled = append(settled, explained)
		default:
			earliest := d.middle.at(a.end/2) - d.width/2
			margin := d.width/4 + correlogram.Edge(1) // for the cells outside the peak's window
			pair.Origin = earliest - margin - a.Blur(pair.To)
			settled = append(settled, d)
		}
	}
	return settled
}
