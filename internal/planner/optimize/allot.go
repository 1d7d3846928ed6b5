package optimize

import (
	"slices"
)

// An allotment is t(S|E,Ŝ) for one look: how the sessions that have the same ends (rivals) divide it among them.
//
// By the log-sum inequality, I(E;Ŝ) is the minimum over t and q(Ŝ) of the mean of log q(Ŝ|S)·p(S|E) / (q(Ŝ)·t(S|E,Ŝ)).
// With t fixed, that is the problem for the routes with each gain multiplied by t, less the constant H(S|E). So the
// solvers for the routes serve the ends too, if they improve t by turns with q(Ŝ). The objective is concave in their product.
type allotment struct {
	// sessions can show the look, and are in the order of their ends. All else is indexed like them.
	sessions []int32
	// whole holds their gains, parts their t, and gains the product of the two. Without rivals there are only the gains.
	whole, parts, gains []float32
}

// An allotter improves allotments. It is not safe for concurrent use.
type allotter struct {
	*table
	// normalizers holds, by session, the sum over the looks of scale times gain. A look's scale is its mass, times any factor.
	normalizers []float64
	floors      []float64
}

// begin takes the whole gains, and has rivals divide the look equally. It does not touch the normalizers.
func (a *allotter) begin(look *allotment) {
	look.parts, look.gains = make([]float32, len(look.sessions)), make([]float32, len(look.sessions))
	for start, end := 0, 0; start < len(look.sessions); start = end {
		end = a.secret.rivalsEnd(look.sessions, start)
		for i := start; i < end; i++ {
			look.setPart(i, 1/float64(end-start))
		}
	}
}

func (look *allotment) setPart(i int, part float64) {
	look.parts[i], look.gains[i] = 0, 0
	if part > 0 {
		look.parts[i] = float32(max(part, leastGain))
		look.gains[i] = float32(max(part*float64(look.whole[i]), leastGain))
	}
}

// improve makes a look's allotment the best, given all others. It keeps the normalizers up to date.
func (a *allotter) improve(look *allotment, scale float64) {
	for start, end := 0, 0; start < len(look.sessions); start = end {
		end = a.secret.rivalsEnd(look.sessions, start)
		switch {
		case end-start == 1:
		case scale == 0:
			a.giveToNeediest(look, start, end)
		default:
			a.fill(look, start, end, scale)
		}
	}
}

// dual returns what a session would add to a look's growth, if it had all of it.
func (a *allotter) dual(look *allotment, i int) float64 {
	s := look.sessions[i]
	return a.prior[s] * float64(look.whole[i]) / a.normalizers[s]
}

// giveToNeediest is what fill tends to as the scale goes to zero.
func (a *allotter) giveToNeediest(look *allotment, start, end int) {
	neediest := start
	for i := start; i < end; i++ {
		look.setPart(i, 0)
		if a.dual(look, i) > a.dual(look, neediest) {
			neediest = i
		}
	}
	look.setPart(neediest, 1)
}

// fill maximizes the sum of prior·log(normalizer) over some rivals, by water-filling. Each is a vessel as wide as its
// prior, whose floor is what the other looks give it. The parts are the water in them, of which there is 1.
func (a *allotter) fill(look *allotment, start, end int, scale float64) {
	sessions := look.sessions[start:end]
	a.floors = a.floors[:0]
	for i, s := range sessions {
		a.normalizers[s] = max(a.normalizers[s]-scale*float64(look.gains[start+i]), 0)
		a.floors = append(a.floors, a.normalizers[s]/(scale*float64(look.whole[start+i])*a.prior[s]))
	}
	lowest := slices.Min(a.floors) // from which the others count, lest they swamp the water
	for i := range a.floors {
		a.floors[i] -= lowest
	}
	level := a.waterLevel(sessions)
	for i, s := range sessions {
		look.setPart(start+i, a.prior[s]*(level-a.floors[i]))
		a.normalizers[s] += scale * float64(look.gains[start+i])
	}
}

// waterLevel lowers the level until the vessels below it hold just the water. It starts from that of the lowest alone.
func (a *allotter) waterLevel(sessions []int32) float64 {
	level := 1 / a.prior[sessions[slices.Index(a.floors, 0)]]
	for {
		volume, width := 1.0, 0.0
		for i, s := range sessions {
			if a.floors[i] < level {
				volume += a.prior[s] * a.floors[i]
				width += a.prior[s]
			}
		}
		if !(volume/width < level) {
			return level
		}
		level = volume / width
	}
}

// highestGrowth returns that of a look under any allotment. Whatever the normalizers, no strategy's objective passes
// theirs by more than the logarithm of the highest over all looks. That is Blahut's bound for the ends.
func (a *allotter) highestGrowth(look *allotment) (growth float64) {
	for start, end := 0, 0; start < len(look.sessions); start = end {
		end = a.secret.rivalsEnd(look.sessions, start)
		highest := 0.0
		for i := start; i < end; i++ {
			highest = max(highest, a.dual(look, i))
		}
		growth += highest
	}
	return growth
}
