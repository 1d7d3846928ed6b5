package clocks

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/pairs"
	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// An edge says by how much the clock of one channel is ahead of another's.
type edge struct {
	from, to topology.ID
	ahead    line
}

// solve takes the peaks of each pair. It returns by how much each node's clock is ahead, and the
// nodes whose clocks are known relative to another's.
func (a *aligner) solve(found [][]directed) (ahead []line, tied topology.Set) {
	var sending []topology.ID
	for _, c := range a.channels {
		if len(c.epochs) > 0 {
			sending = append(sending, c.id)
		}
	}
	f := newForest(len(a.channels))
	for i, id := range sending {
		for _, earlier := range sending[:i] {
			if a.heard.ShareClock(earlier, id) {
				f.join(edge{from: earlier, to: id})
			}
		}
	}
	if a.onOneClock(sending) {
		tied.Add(sending...)
		return f.ahead, tied
	}

	found = slices.DeleteFunc(slices.Clone(found), func(peaks []directed) bool { return len(peaks) == 0 })
	slices.SortStableFunc(found, func(x, y []directed) int { return a.compareTrust(y[0], x[0]) })
	for _, peaks := range found {
		f.join(a.edgeOf(peaks))
	}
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

// A forest is that of Kruskal's algorithm. It knows each clock relative to the others of its tree.
type forest struct {
	ahead []line // by node
	// index holds, by node, its place in trees. A tree that has been joined to another is empty.
	index []int
	trees [][]topology.ID
}

func newForest(nodes int) *forest {
	f := &forest{ahead: make([]line, nodes)}
	for id := range nodes {
		f.index = append(f.index, id)
		f.trees = append(f.trees, []topology.ID{topology.ID(id)})
	}
	return f
}

// join ignores an edge within a tree, so the edges that are trusted most must come first.
func (f *forest) join(e edge) {
	kept, moved := f.index[e.from], f.index[e.to]
	if kept == moved {
		return
	}
	shift := f.ahead[e.from].plus(e.ahead).minus(f.ahead[e.to])
	for _, id := range f.trees[moved] {
		f.ahead[id] = f.ahead[id].plus(shift)
		f.index[id] = kept
	}
	f.trees[kept] = append(f.trees[kept], f.trees[moved]...)
	f.trees[moved] = nil
}

// anchor sets a tree's clocks against the controller's. It takes the median one to be right, unless
// the tree would then send well before the run or after it.
func (a *aligner) anchor(tree []topology.ID, ahead []line) {
	slices.SortStableFunc(tree, func(x, y topology.ID) int { return cmp.Compare(ahead[x].at(a.end/2), ahead[y].at(a.end/2)) })
	median := ahead[tree[len(tree)/2]]
	sent := traffic.Span{Start: math.MaxInt64, End: math.MinInt64}
	for _, id := range tree {
		ahead[id] = ahead[id].minus(median)
		epochs := a.channels[id].epochs
		if len(epochs) > 0 {
			sent.Start = min(sent.Start, epochs[0]-ahead[id].at(0))
			sent.End = max(sent.End, epochs[len(epochs)-1]-ahead[id].at(a.end))
		}
	}
	shift := constant(overhang(sent, a.end))
	for _, id := range tree {
		ahead[id] = ahead[id].plus(shift)
	}
}

// overhang returns by how much some sending reaches out of a run at one end, if an offset can
// explain that. It is negative at the start.
func overhang(sent traffic.Span, end time.Duration) time.Duration {
	// slack is for a node that a busy host starts or stops late.
	const slack = 20 * time.Millisecond
	isOffset := func(d time.Duration) bool { return d > slack && d < 2*traffic.MaxOffset+slack }
	switch {
	case sent.Start > sent.End, sent.End-sent.Start > end+slack:
		return 0
	case isOffset(-sent.Start):
		return sent.Start
	case isOffset(sent.End - end):
		return sent.End - end
	}
	return 0
}
