package clocks

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
	"github.com/veilhop/veilhop/internal/model/topology"
)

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
