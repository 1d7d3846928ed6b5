package traffic

import (
	"cmp"
	"slices"
	"time"
)

// reordering is how far the end of a rotated file may reach past the start of the next, since
// each core hands its packets to the capture on its own.
const reordering = time.Millisecond

// A stream is one copy of each cell of a channel.
type stream struct {
	Copy
	// times count from the start of the first session.
	times []time.Duration
	// files holds those that the times come from.
	files []int
}

// continuedBy reports whether next is the same copy in a later piece of a rotated capture.
// Files that overlap in time are from different hosts, and have different clocks.
func (s *stream) continuedBy(next *stream) bool {
	last := s.times[len(s.times)-1]
	return s.To == next.To && s.Link == next.Link && last < next.times[0]+reordering
}

// joinRotated joins the streams of files that follow each other, and sorts all times.
func joinRotated(streams []stream) (joined []stream) {
	for _, s := range streams {
		slices.Sort(s.times)
	}
	slices.SortStableFunc(streams, func(a, b stream) int { return cmp.Compare(a.times[0], b.times[0]) })
	for _, s := range streams {
		i := slices.IndexFunc(joined, func(earlier stream) bool { return earlier.continuedBy(&s) })
		if i < 0 {
			joined = append(joined, s)
			continue
		}
		joined[i].times = append(joined[i].times, s.times...)
		joined[i].files = append(joined[i].files, s.files...)
	}
	for _, s := range joined {
		slices.Sort(s.times)
	}
	return joined
}

// leading returns the copy that is sent first, among those that lack at most 1 % of the cells
// and one more.
func leading(streams []stream) (best stream) {
	most := 0
	for _, s := range streams {
		most = max(most, len(s.times))
	}
	enough := most - most/100 - 1
	for _, s := range streams {
		if len(s.times) >= enough && (best.times == nil || leads(s.times, best.times)) {
			best = s
		}
	}
	return best
}

// leads reports whether the packet of b that is nearest to a's middle one comes after it.
func leads(a, b []time.Duration) bool {
	at := a[len(a)/2]
	next, _ := slices.BinarySearch(b, at)
	if next == len(b) || b[next] == at {
		return false
	}
	return next == 0 || b[next]-at < at-b[next-1]
}
