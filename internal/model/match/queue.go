// Package match assigns arrivals to epochs: the paper's Bounded Greedy Match
// (Table I), with priorities (Table II) and time-sharing. It is pure, and the
// daemons, the simulator and the planner all drive it.
package match

import "time"

// MaxCells is the most cells that a Queue holds.
const MaxCells = 8192

// Waiting is a cell and the time at which it arrived.
type Waiting[T any] struct {
	Cell    T
	Arrival time.Duration
}

// A Queue holds the cells that wait for the epochs of one lane.
type Queue[T any] struct {
	policy   Policy
	phase    *Phase
	phaseEnd time.Duration
	classes  []ring[T]
	length   int
	expired  func(T)
}

// NewQueue returns an empty queue that calls expired with each cell that it
// drops for its deadline.
func NewQueue[T any](policy Policy, expired func(T)) *Queue[T] {
	q := &Queue[T]{policy: policy, phase: &policy[0], classes: make([]ring[T], policy.Classes()), expired: expired}
	if len(policy) == 1 {
		q.phaseEnd = 1<<63 - 1
	}
	return q
}

// Len returns the number of cells that wait.
func (q *Queue[T]) Len() int { return q.length }

// Deadline returns the deadline that applied at the latest epoch.
func (q *Queue[T]) Deadline() time.Duration { return q.phase.Deadline }

// Push adds a cell, or returns false if MaxCells already wait.
func (q *Queue[T]) Push(cell T, class int, arrival time.Duration) bool {
	if q.length == MaxCells {
		if q.Expire(arrival); q.length == MaxCells {
			return false
		}
	}
	q.classes[class].insert(Waiting[T]{cell, arrival})
	q.length++
	return true
}

// Next returns the cell that leaves at the given epoch, or false if the epoch
// needs a dummy. It first drops every cell that has waited past the deadline.
func (q *Queue[T]) Next(epoch time.Duration) (next Waiting[T], ok bool) {
	if epoch >= q.phaseEnd {
		q.enterPhase(epoch)
	}
	q.expire(epoch - q.phase.Deadline)
	best, rank := -1, q.phase.Rank
	for class := range q.classes {
		r := &q.classes[class]
		if r.length == 0 || r.oldest() > epoch {
			continue
		}
		if best < 0 || rank[class] < rank[best] || rank[class] == rank[best] && r.oldest() < q.classes[best].oldest() {
			best = class
		}
	}
	if best < 0 {
		return next, false
	}
	q.length--
	return q.classes[best].pop(), true
}

// Expire drops the cells that no epoch from now on could take. Next does so
// anyway; this frees them sooner in a slow lane.
func (q *Queue[T]) Expire(now time.Duration) { q.expire(now - q.policy.Longest()) }

// Flush empties the queue into each.
func (q *Queue[T]) Flush(each func(T)) {
	for class := range q.classes {
		for r := &q.classes[class]; r.length > 0; {
			each(r.pop().Cell)
		}
	}
	q.length = 0
}

func (q *Queue[T]) expire(before time.Duration) {
	for class := range q.classes {
		for r := &q.classes[class]; r.length > 0 && r.oldest() < before; {
			q.length--
			q.expired(r.pop().Cell)
		}
	}
}

func (q *Queue[T]) enterPhase(now time.Duration) {
	cycle := q.policy.Cycle()
	start, share := now-now%cycle, 0.0
	for i := range q.policy {
		share += q.policy[i].Share
		q.phase, q.phaseEnd = &q.policy[i], start+time.Duration(share*float64(cycle))
		if now < q.phaseEnd {
			return
		}
	}
}
