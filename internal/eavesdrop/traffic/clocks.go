package traffic

import (
	"slices"

	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// ShareClock reports, after Take, whether the epochs of two channels were timed by one clock. They
// were if the nodes ran under one kernel and are in the same capture, and in a simulation's own
// capture. One that the user brings for a simulation may have been skewed on purpose.
func (t *Traffic) ShareClock(a, b topology.ID) bool { return t.clocks[a] == t.clocks[b] }

// LagAsPlanned reports, after Take, whether only the network file's links can lie between the
// times of two channels: they share a clock, and ran on loopback or in a simulation.
func (t *Traffic) LagAsPlanned(a, b topology.ID) bool {
	onLoopback := t.channel(a).Addr().IsLoopback() && t.channel(b).Addr().IsLoopback()
	return t.ShareClock(a, b) && (onLoopback || t.simulated())
}

func (t *Traffic) simulated() bool {
	return len(t.facts.Windows) > 0 && t.facts.Windows[0].Start.Equal(public.SimulationStart)
}

// groupByClock takes the files of each channel's epochs, and numbers the connected components of
// the channels that are known to share a clock.
func (t *Traffic) groupByClock(files [][]int) []int {
	known := func(a, b int) bool {
		if t.simulated() {
			return t.Own
		}
		sameFile := slices.ContainsFunc(files[a], func(file int) bool { return slices.Contains(files[b], file) })
		return (t.Own || sameFile) && t.facts.ShareHost(t.network.Nodes[a].Name, t.network.Nodes[b].Name)
	}
	clocks := make([]int, len(files))
	for a := range clocks {
		clocks[a] = a
		for b := range a {
			if clocks[a] != clocks[b] && known(a, b) {
				replace(clocks[:a+1], clocks[a], clocks[b])
			}
		}
	}
	return clocks
}

func replace(values []int, old, with int) {
	for i, value := range values {
		if value == old {
			values[i] = with
		}
	}
}
