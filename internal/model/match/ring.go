package match

import "time"

// A ring keeps the cells of one class in order of arrival. Its size is a power
// of two.
type ring[T any] struct {
	slots        []Waiting[T]
	head, length int
}

func (r *ring[T]) at(i int) *Waiting[T]  { return &r.slots[(r.head+i)&(len(r.slots)-1)] }
func (r *ring[T]) oldest() time.Duration { return r.slots[r.head].Arrival }

// insert sorts from the tail: cells that different CPUs stamped can reach the
// socket slightly out of order.
func (r *ring[T]) insert(w Waiting[T]) {
	if r.length == len(r.slots) {
		slots := make([]Waiting[T], max(64, 2*r.length))
		for i := range r.length {
			slots[i] = *r.at(i)
		}
		r.slots, r.head = slots, 0
	}
	i := r.length
	for ; i > 0 && r.at(i-1).Arrival > w.Arrival; i-- {
		*r.at(i) = *r.at(i - 1)
	}
	*r.at(i) = w
	r.length++
}

func (r *ring[T]) pop() Waiting[T] {
	w := r.slots[r.head]
	r.head = (r.head + 1) & (len(r.slots) - 1)
	r.length--
	return w
}
