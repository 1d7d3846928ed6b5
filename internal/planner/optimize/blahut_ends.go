package optimize

import "slices"

// An endsIteration is Blahut-Arimoto for the ends: an alternating maximization over the looks' masses and their allotments.
type endsIteration struct {
	iteration
	allotter
	// looks and options are by look, and the second then like the allotment's sessions.
	looks   []allotment
	options [][]int32
}

// iterateForEnds also returns the gains times their parts, which make the strategy as gains do for the routes.
// The iteration's growth is the highest under any allotment.
func (b blahutArimoto) iterateForEnds(gains [][]gain) (*iteration, [][]gain) {
	const visitsPerEntry = 4 // since an allotment takes about so many passes
	it := b.newEndsIteration(gains)
	var alive []int
	for look := range it.looks {
		if len(it.looks[look].sessions) > 0 {
			alive = append(alive, look)
		}
	}
	all := slices.Clone(alive)
	dead, nextPruning, visits := Rounding*slices.Min(b.prior), 16, 0
	for i := 1; i <= maxIterations && visits < maxVisits; i++ {
		visits += visitsPerEntry * it.findNormalizers(alive)
		for _, look := range alive {
			it.improve(&it.looks[look], it.marginal[look])
		}
		if it.findHighestGrowth(alive) < 1+converged {
			break
		}
		it.grow(alive)
		if i == nextPruning {
			alive = slices.DeleteFunc(alive, func(look int) bool { return it.marginal[look] < dead && it.growth[look] < 1 })
			nextPruning *= 2
		}
	}
	it.findNormalizers(all)
	it.findHighestGrowth(all)
	return &it.iteration, it.allottedGains()
}

func (b blahutArimoto) newEndsIteration(gains [][]gain) *endsIteration {
	it := &endsIteration{
		iteration: *b.newIteration(),
		allotter:  allotter{table: b.table, normalizers: make([]float64, len(gains))},
		looks:     make([]allotment, b.tabulated),
		options:   make([][]int32, b.tabulated),
	}
	for _, rivals := range b.secret.values {
		for _, s := range rivals {
			for _, g := range gains[s] {
				look := &it.looks[g.look]
				look.sessions = append(look.sessions, int32(s))
				look.whole = append(look.whole, g.gain)
				it.options[g.look] = append(it.options[g.look], g.option)
			}
		}
	}
	for look := range it.looks {
		it.begin(&it.looks[look])
	}
	return it
}

func (it *endsIteration) findNormalizers(looks []int) (visits int) {
	clear(it.normalizers)
	for _, look := range looks {
		allotted := &it.looks[look]
		for i, s := range allotted.sessions {
			it.normalizers[s] += it.marginal[look] * float64(allotted.gains[i])
		}
		visits += len(allotted.sessions)
	}
	return visits
}

func (it *endsIteration) findHighestGrowth(looks []int) (highest float64) {
	for _, look := range looks {
		it.growth[look] = it.highestGrowth(&it.looks[look])
		highest = max(highest, it.growth[look])
	}
	return highest
}

// grow multiplies each look's mass by its growth under its present allotment.
func (it *endsIteration) grow(looks []int) {
	for _, look := range looks {
		allotted, growth := &it.looks[look], 0.0
		for i, s := range allotted.sessions {
			growth += it.table.prior[s] * float64(allotted.gains[i]) / it.normalizers[s]
		}
		it.marginal[look] = max(it.marginal[look]*growth, leastProbability)
	}
}

func (it *endsIteration) allottedGains() [][]gain {
	gains := make([][]gain, len(it.normalizers))
	for look, allotted := range it.looks {
		for i, s := range allotted.sessions {
			if allotted.gains[i] > 0 {
				gains[s] = append(gains[s], gain{int32(look), it.options[look][i], allotted.gains[i]})
			}
		}
	}
	return gains
}
