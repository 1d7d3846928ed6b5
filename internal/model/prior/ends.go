package prior

import (
	"slices"

	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/model/workload"
)

// ends sorts the entries of a prior by who talks to whom.
type ends struct {
	// numbers is by entry. Weights is by number, and adds up those of the entries.
	numbers []int
	weights []float64
}

// endsOf numbers them in the order of the entries.
func endsOf(entries []topology.Session) ends {
	e, byKey := ends{numbers: make([]int, len(entries))}, map[string]int{}
	for i := range entries {
		key := endsKey(&entries[i])
		number, known := byKey[key]
		if !known {
			number = len(e.weights)
			byKey[key] = number
			e.weights = append(e.weights, 0)
		}
		e.numbers[i] = number
		e.weights[number] += entries[i].Probability
	}
	return e
}

func endsKey(session *topology.Session) string {
	pairs := make(topology.Observation, 0, len(session.Flows))
	for i := range session.Flows {
		flow := &session.Flows[i]
		if flow.Direction() == workload.Forth {
			pairs = append(pairs, topology.Path{flow.Path[0], flow.Path.Destination()})
		}
	}
	slices.SortFunc(pairs, slices.Compare)
	return slices.CompactFunc(pairs, slices.Equal).Key()
}

func (e *ends) shared() bool { return len(e.weights) < len(e.numbers) }
