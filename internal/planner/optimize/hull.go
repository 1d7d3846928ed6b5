package optimize

import (
	"cmp"
	"slices"
)

// negligibleShare is the relative difference up to which two utilities count as equal.
const negligibleShare = 1e-9

// paretoFront returns the items that no other beats in both anonymity and utility, by rising anonymity.
// Among equals the earliest stays.
func paretoFront[T any](all []T, of func(T) (anonymity, utility float64)) (front []T) {
	all = slices.Clone(all)
	slices.SortStableFunc(all, func(a, b T) int {
		anonymityA, utilityA := of(a)
		anonymityB, utilityB := of(b)
		return cmp.Or(cmp.Compare(anonymityB, anonymityA), cmp.Compare(utilityB, utilityA))
	})
	var toBeat float64
	for _, item := range all {
		_, utility := of(item)
		if len(front) == 0 || utility > toBeat {
			front = append(front, item)
			toBeat = utility + negligibleShare*max(utility, -utility)
		}
	}
	slices.Reverse(front)
	return front
}

func (u utility) front(all []*mixture) []*mixture {
	return paretoFront(all, func(m *mixture) (float64, float64) { return m.anonymity, u.of(m.figures) })
}

// A hull is the upper concave envelope of some strategies: what time-sharing among them reaches.
type hull struct {
	utility utility
	// corners are in the order of rising anonymity, and so of falling utility.
	corners []*mixture
}

// hullOf uses Andrew's monotone chain.
func hullOf(all []*mixture, u utility) hull {
	var corners []*mixture
	for _, m := range u.front(all) {
		for len(corners) >= 2 {
			middle := corners[len(corners)-1]
			shortcut := chord{corners[len(corners)-2], m}
			if u.of(middle.figures) > u.of(shortcut.at(middle.anonymity)) {
				break
			}
			corners = corners[:len(corners)-1]
		}
		corners = append(corners, m)
	}
	return hull{u, corners}
}

func (h hull) last() *mixture { return h.corners[len(h.corners)-1] }

// around returns the chord that holds an anonymity. Up to the first corner that is the corner alone, and beyond the last it is the last chord.
func (h hull) around(anonymity float64) chord {
	i := slices.IndexFunc(h.corners, func(m *mixture) bool { return m.anonymity >= anonymity })
	if i < 0 {
		i = len(h.corners) - 1
	}
	return chord{h.corners[max(i-1, 0)], h.corners[i]}
}

// at returns the figures of the hull at an anonymity.
func (h hull) at(anonymity float64) figures { return h.around(anonymity).at(anonymity) }

// A chord joins two strategies. The second has more anonymity, unless they are the same.
type chord struct{ from, to *mixture }

func (c chord) at(anonymity float64) figures {
	if c.from == c.to {
		return c.from.figures
	}
	share := (anonymity - c.from.anonymity) / (c.to.anonymity - c.from.anonymity)
	return c.from.towards(c.to.figures, min(share, 1))
}

// multiplier returns the utility that is given up for each unit of anonymity along the chord.
func (c chord) multiplier(u utility) float64 {
	if c.from == c.to {
		return 0
	}
	return (u.of(c.from.figures) - u.of(c.to.figures)) / (c.to.anonymity - c.from.anonymity)
}

func pointsOf(all []*mixture) []Point {
	points := make([]Point, len(all))
	for i, m := range all {
		points[i] = m.point()
	}
	return points
}

// A probe is a value of a function, and where it was taken.
type probe struct{ at, value float64 }

// falsePosition looks for a root of f between a probe where it is negative and one where it is not, by the Illinois
// variant of regula falsi. It returns a place where f is not negative, and within the tolerance if the steps suffice.
func falsePosition(f func(float64) float64, negative, positive probe, tolerance float64, steps int) float64 {
	aim := tolerance / 100 // above the root, so that rounding does not reject a hit
	below, above := negative.value-aim, positive.value-aim
	var movedLast *probe
	for step := 0; step < steps && positive.value > tolerance; step++ {
		at := negative.at + (positive.at-negative.at)*below/(below-above)
		next := probe{at, f(at)}
		moved, movedWeight, otherWeight := &positive, &above, &below
		if next.value < 0 {
			moved, movedWeight, otherWeight = &negative, &below, &above
		}
		*moved = next
		*movedWeight = next.value - aim
		if moved == movedLast {
			*otherWeight /= 2
		}
		movedLast = moved
	}
	return positive.at
}
