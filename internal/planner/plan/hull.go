package plan

import (
	"cmp"
	"slices"
)

// A Point is an anonymity (α) and the sum-rate reached with it, in cells per second.
type Point struct {
	Anonymity float64 `json:"alpha"`
	SumRate   float64 `json:"sum_rate"`
	// MeanDelay is from end to end, in seconds: the mean over each session's flows.
	MeanDelay float64 `json:"mean_delay_s"`
	// Price is the cells on the air for each delivered cell.
	Price float64 `json:"price,omitzero"`
	// LowerBound is set if the adversary was given more than it may be able to get, so that the true α can be higher.
	LowerBound bool `json:"alpha_is_lower_bound,omitempty"`
}

// frontier returns the strategies that no other beats in both anonymity and
// worth, by rising anonymity. Among equals the earliest stays.
func frontier(all []*mixture) []*mixture {
	all = slices.DeleteFunc(slices.Clone(all), func(m *mixture) bool { return m.worth < 0 })
	slices.SortStableFunc(all, func(a, b *mixture) int {
		return cmp.Or(cmp.Compare(b.Anonymity, a.Anonymity), cmp.Compare(b.worth, a.worth))
	})
	var kept []*mixture
	for _, m := range all {
		if len(kept) == 0 || m.worth > kept[len(kept)-1].worth*(1+1e-9) {
			kept = append(kept, m)
		}
	}
	slices.Reverse(kept)
	return kept
}

// hull returns the corners of what time-sharing among strategies reaches.
func hull(all []*mixture) []*mixture {
	var corners []*mixture
	for _, m := range frontier(all) {
		for n := len(corners); n >= 2 && corners[n-1].worth <= chord(corners[n-2], m, corners[n-1].Anonymity); n-- {
			corners = corners[:n-1]
		}
		corners = append(corners, m)
	}
	return corners
}

// price returns the worth given up for each unit of anonymity between a and b.
func price(a, b *mixture) float64 { return (a.worth - b.worth) / (b.Anonymity - a.Anonymity) }

func chord(a, b *mixture, anonymity float64) float64 {
	return a.worth - price(a, b)*(anonymity-a.Anonymity)
}

// reaching returns the index of the first strategy with at least the given
// anonymity. The last one must have it.
func reaching(sorted []*mixture, anonymity float64) int {
	return slices.IndexFunc(sorted, func(m *mixture) bool { return m.Anonymity >= anonymity })
}

// share time-shares the two corners around an anonymity. Equivocation is concave
// in q, so their chord has at least that anonymity, and a smaller share of the safer one may do.
func (t *table) share(corners []*mixture, anonymity float64) *mixture {
	i := reaching(corners, anonymity)
	if i == 0 || corners[i].Anonymity == anonymity {
		return corners[i]
	}
	a, b := corners[i-1], corners[i]
	const above, steps = 1e-9, 12
	low, high := 0.0, min(1, (anonymity+above-a.Anonymity)/(b.Anonymity-a.Anonymity))
	best := t.blend(a, b, high)
	for step := 0; step < steps && best.Anonymity > anonymity+1e-4; step++ {
		if m := t.blend(a, b, (low+high)/2); m.Anonymity >= anonymity {
			best, high = m, (low+high)/2
		} else {
			low = (low + high) / 2
		}
	}
	return best
}

func points(all []*mixture) []Point {
	out := make([]Point, len(all))
	for i, m := range all {
		out[i] = m.Point
	}
	return out
}
