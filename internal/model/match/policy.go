package match

import "time"

// NoDeadline lets cells wait until an epoch takes them. The queue's limit still
// applies.
const NoDeadline = time.Duration(1 << 60)

// A Phase is one way to match: a deadline (Δ) and an order among the classes.
type Phase struct {
	// Share is the fraction of time for which the phase applies.
	Share    float64       `json:"share"`
	Deadline time.Duration `json:"deadline"`
	// Rank holds one entry per class. The lowest rank is served first, and
	// equal ranks are served in order of arrival.
	Rank []int `json:"rank"`
}

// A Policy time-shares its phases. They all rank the same classes, and their
// shares add up to 1.
type Policy []Phase

// Strict returns plain Bounded Greedy Match: one class and one deadline.
func Strict(deadline time.Duration) Policy {
	return Policy{{Share: 1, Deadline: deadline, Rank: []int{0}}}
}

// Classes returns the number of classes that p ranks.
func (p Policy) Classes() int { return len(p[0].Rank) }

// Longest returns the longest deadline of any phase.
func (p Policy) Longest() time.Duration {
	var longest time.Duration
	for _, phase := range p {
		longest = max(longest, phase.Deadline)
	}
	return longest
}

// WithDeadline returns a copy of p in which every phase has the given deadline.
func (p Policy) WithDeadline(deadline time.Duration) Policy {
	out := append(Policy(nil), p...)
	for i := range out {
		out[i].Deadline = deadline
	}
	return out
}

// Cycle returns the time in which the phases take one turn each. It is long
// beside the deadline, so that few cells straddle a change of phase.
func (p Policy) Cycle() time.Duration {
	if longest := p.Longest(); longest != NoDeadline {
		return max(time.Second, 100*longest)
	}
	return time.Second
}
