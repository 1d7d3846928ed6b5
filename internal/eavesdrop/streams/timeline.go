package streams

import (
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/public"
)

// A phase is half a session's time, named by where it lies for one session.
type phase int

// The first two phases are those in which the session's parts are handed out to the nodes.
const (
	wellBefore phase = iota
	justBefore
	early
	late
	justAfter
	phases
)

var phaseNames = [phases]string{"well before", "just before", "early in", "late in", "just after"}

// cue completes the name of a cue.
func (p phase) cue(what string) string { return what + ", " + phaseNames[p] + " a session" }

// A timeline cuts a run into half sessions, from the handing out of the first session's parts
// to one session's length after the last.
type timeline struct {
	// edges are in Unix nanoseconds.
	edges []int64
	// ahead is how many whole sessions lie between the handing out of a part and its start.
	ahead int
}

func newTimeline(facts *public.Facts) timeline {
	t := timeline{ahead: facts.Ahead}
	for i, w := range facts.Windows {
		start := w.Start.UnixNano()
		length := int64(w.End.Sub(w.Start))
		if i == 0 {
			for before := int64(t.half(0, early)); before > 0; before-- {
				t.edges = append(t.edges, start-before*length/2)
			}
		}
		t.edges = append(t.edges, start, start+length/2)
		if i == len(facts.Windows)-1 {
			t.edges = append(t.edges, start+length, start+length+length/2, start+2*length)
		}
	}
	return t
}

// halves returns their number.
func (t timeline) halves() int { return max(len(t.edges)-1, 0) }

// half returns the index of a session's phase.
func (t timeline) half(session int, p phase) int {
	if p < early {
		return 2*session + int(p)
	}
	return 2*(session+t.ahead) + int(p)
}

// locate returns the half that a time falls into, and how long after its start.
func (t timeline) locate(unixNano int64) (half int, since time.Duration, ok bool) {
	next, _ := slices.BinarySearch(t.edges, unixNano+1)
	if next == 0 || next == len(t.edges) {
		return 0, 0, false
	}
	return next - 1, time.Duration(unixNano - t.edges[next-1]), true
}
