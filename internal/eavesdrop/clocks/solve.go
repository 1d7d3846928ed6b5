package clocks

import (
	"cmp"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/pairs"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// solve takes the peaks of each pair. It returns by how much each node's clock is ahead, and the
// nodes whose clocks are known relative to another's.
func (a *aligner) solve(found [][]directed) (ahead []line, tied topology.Set) {
	var sending []topology.ID
	for _, c := range a.channels {
		if len(c.epochs) > 0 {
			sending = append(sending, c.id)
		}
	}
	if a.onOneClock(sending) {
		tied.Add(sending...)
		return make([]line, len(a.channels)), tied
	}
	found = slices.DeleteFunc(slices.Clone(found), func(peaks []directed) bool { return len(peaks) == 0 })
	slices.SortStableFunc(found, func(x, y []directed) int { return a.compareTrust(y[0], x[0]) })
	f := a.bestForest(a.sharedEdges(sending), found)
	for _, tree := range f.trees {
		if len(tree) > 1 {
			tied.Add(tree...)
		}
		if len(tree) > 0 {
			a.anchor(tree, f.ahead)
		}
	}
	return f.ahead, tied
}

// sharedEdges joins each channel to the first that shares its clock.
func (a *aligner) sharedEdges(sending []topology.ID) (edges []edge) {
	for _, id := range sending {
		first := slices.IndexFunc(sending, func(other topology.ID) bool { return a.heard.ShareClock(other, id) })
		edges = append(edges, edge{from: sending[first], to: id})
	}
	return edges
}

// bestForest takes the pairs' peaks, the most trusted first. Where an edge of the forest rests on
// a guessed direction, it tries the other, since the pairs that close a cycle can tell them apart.
func (a *aligner) bestForest(shared []edge, found [][]directed) *forest {
	best, used := a.grow(shared, found)
	for _, i := range used {
		guess := found[i][0]
		reversible := len(found[i]) == 1 && a.All[a.All[guess.pair].Reverse].Ordered()
		if guess.sure || !guess.sharp() || !reversible {
			continue
		}
		found[i][0] = a.reversed(guess)
		other, _ := a.grow(shared, found)
		const clearly = 0.5 // of a peak
		if a.misfit(found, other.ahead) < a.misfit(found, best.ahead)-clearly {
			best = other
		} else {
			found[i][0] = guess
		}
	}
	return best
}

// grow returns the spanning forest, and the indexes of the pairs whose edges it has.
func (a *aligner) grow(shared []edge, found [][]directed) (f *forest, used []int) {
	f = newForest(len(a.channels))
	for _, e := range shared {
		f.join(e)
	}
	for i, peaks := range found {
		pair := &a.All[peaks[0].pair]
		if !f.connects(pair.From, pair.To) {
			f.join(a.edgeOf(peaks))
			used = append(used, i)
		}
	}
	return f, used
}

// misfit counts the sharp peaks that some clocks leave off their route in either direction. One
// that is off by less than its width counts in part.
func (a *aligner) misfit(found [][]directed, ahead []line) (peaks float64) {
	for _, d := range slices.Concat(found...) {
		if !d.sharp() {
			continue
		}
		pair := &a.All[d.pair]
		d.peak = d.corrected(ahead[pair.To].minus(ahead[pair.From]))
		off := a.lateness(d).at(0).Abs()
		if a.All[pair.Reverse].Ordered() {
			off = min(off, a.lateness(a.reversed(d)).at(0).Abs())
		}
		peaks += min(float64(off)/float64(d.width), 1)
	}
	return peaks
}

// onOneClock reports whether some node is known to share a clock with every other that sends.
func (a *aligner) onOneClock(sending []topology.ID) bool {
	for _, c := range a.channels {
		differs := func(id topology.ID) bool { return !a.heard.ShareClock(c.id, id) }
		alone := len(sending) == 1 && sending[0] == c.id
		if !alone && !slices.ContainsFunc(sending, differs) {
			return true
		}
	}
	return false
}

// compareTrust ranks peaks by their kind, and then by their precision.
func (a *aligner) compareTrust(x, y directed) int {
	const other, broadLink, guessed, sure = 0, 1, 2, 3
	class := func(d directed) int {
		switch {
		case d.sharp() && d.sure:
			return sure
		case d.sharp():
			return guessed
		case a.isLink(d):
			return broadLink
		}
		return other
	}
	precision := func(d directed) float64 { return float64(len(d.samples)) / float64(d.width) }
	return cmp.Or(cmp.Compare(class(x), class(y)), cmp.Compare(precision(x), precision(y)), cmp.Compare(x.sigma, y.sigma))
}

// edgeOf splits a pair's lag into the link's delay and the clocks' offset. One direction cannot tell
// them apart, so the delay is then the network file's. Two can, as in NTP, if the link is symmetric.
func (a *aligner) edgeOf(peaks []directed) edge {
	pair := &a.All[peaks[0].pair]
	e := edge{from: pair.From, to: pair.To}
	offRoute := func(d directed) bool { return !a.onRoute(d, a.slackFor(pair)) }
	switch {
	case !slices.ContainsFunc(peaks, offRoute):
	case len(peaks) == 1:
		e.ahead = a.lateness(peaks[0])
	default:
		e.ahead = a.lateness(peaks[0]).minus(a.lateness(peaks[1])).halved()
	}
	return e
}

// lateness returns by how much a peak is later than the network file puts it. A peak that is
// wider than the links make it comes from a mix or a queue, and starts with the quickest cell.
func (a *aligner) lateness(d directed) line {
	pair := &a.All[d.pair]
	hops := time.Duration(len(pair.Route) - 1)
	usual := a.routes[d.pair].own.earliest + hops*pairs.Forwarding
	quickest := pair.Origin + a.Blur(pair.To) // the origin allows for the later channel's tick
	stated := pair.Spread - a.Blur(pair.From) - a.Blur(pair.To)
	width := a.spreadOf(d)
	if stated > 0 && (d.sharp() || a.isLink(d)) { // the file's spread is exact, and a window is rounded up
		width = min(width, stated)
	}
	return d.middle.minus(constant(max(usual, quickest+width/2)))
}
