package streams

import (
	"math"
	"slices"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/veilhop/veilhop/internal/model/topology"
)

// dataFeatures are measured on the sorted times of the data cells in half a session.
var dataFeatures = [...]struct {
	name  string
	value func(times []time.Duration) float64
}{
	{"the number of data cells that reach %s", func(times []time.Duration) float64 { return float64(len(times)) }},
	{"the time of the first data cell that reaches %s", firstTime},
	{"the share of short gaps in the data that reaches %s", shareOfShortGaps},
	{"the unevenness of the gaps in the data that reaches %s", gapVariation},
}

// Data is like Nodes, for the data cells that reach each corrupt node, which can tell them from
// dummies. A node's flows count together. The table is empty without corrupt nodes.
func (e *Ear) Data(sessions []int) Table {
	var subjects []subject
	for _, id := range e.network.Adversary.Corrupt.Members() {
		subjects = append(subjects, subject{id, id})
	}
	type key struct {
		node    topology.ID
		session int
		phase   phase
	}
	measured := map[key][len(dataFeatures)]float32{}
	for _, of := range subjects {
		for _, session := range sessions {
			earlyTimes, lateTimes := e.dataAt(of[0], session)
			measured[key{of[0], session, early}] = measureData(earlyTimes)
			measured[key{of[0], session, late}] = measureData(lateTimes)
		}
	}

	builder := newTableBuilder(subjects, sessions)
	for f, feature := range dataFeatures {
		for _, p := range [...]phase{early, late} {
			builder.add(p.cue(feature.name), func(of subject, session int) float32 {
				return measured[key{of[0], session, p}][f]
			})
		}
	}
	return builder.table()
}

// dataAt returns when data reached a node in each half of a session, from the session's start.
func (e *Ear) dataAt(node topology.ID, session int) (earlyTimes, lateTimes []time.Duration) {
	if session >= len(e.facts.Inside) {
		return nil, nil
	}
	var times []time.Duration
	for _, sight := range e.facts.Inside[session].Sights {
		if sight.Node == e.network.Nodes[node].Name {
			times = append(times, sight.Data...)
		}
	}
	slices.Sort(times)
	window := e.facts.Windows[session]
	middle, _ := slices.BinarySearch(times, window.End.Sub(window.Start)/2)
	return times[:middle], times[middle:]
}

func measureData(times []time.Duration) (values [len(dataFeatures)]float32) {
	for f, feature := range dataFeatures {
		values[f] = float32(feature.value(times))
	}
	return values
}

func firstTime(times []time.Duration) float64 {
	if len(times) == 0 {
		return math.NaN()
	}
	return float64(times[0])
}

func shareOfShortGaps(times []time.Duration) float64 {
	if len(times) < 2 {
		return math.NaN()
	}
	sum := 0.0
	for i := 1; i < len(times); i++ {
		sum += shortness(times[i] - times[i-1])
	}
	return sum / float64(len(times)-1)
}

// gapVariation is the gaps' coefficient of variation: 0 for periodic cells, 1 for Poisson's, and
// more for bursts.
func gapVariation(times []time.Duration) float64 {
	if len(times) < 3 {
		return math.NaN()
	}
	gaps := make([]float64, len(times)-1)
	for i := range gaps {
		gaps[i] = float64(times[i+1] - times[i])
	}
	meanGap, deviation := stat.MeanStdDev(gaps, nil)
	return deviation / meanGap
}
