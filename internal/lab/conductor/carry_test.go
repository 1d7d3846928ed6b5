package conductor_test

import (
	"math/rand/v2"
	"reflect"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/lab/conductor"
	"github.com/veilhop/veilhop/internal/node/control"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/test/networks"
)

// The flow's destination changes, and with it the last fragment. The first one, A and V, is in both sessions.
func TestCellsAreCarriedWhereTheirFragmentStays(t *testing.T) {
	network := networks.Parse(t, `
rate: 100
deadline: 20ms
link: {delay: 10ms}
links: {A: [V], V: [R], R: [W, Y], W: [X]}
covert: [R]
sessions: [{paths: [[A, V, R, W, X]]}, {paths: [[A, V, R, Y]]}]`).Network
	var parts [2]conductor.Parts
	for session := range parts {
		o, err := plan.NewPlanner(network).Prepare(networks.Draw(network, session))
		if err != nil {
			t.Fatal(err)
		}
		parts[session] = conductor.Split(network, o, o.Windows(time.Second), rand.New(rand.NewPCG(1, 1)))
	}
	parts[1].CarryOver(&parts[0], 7, time.Second)
	routes := map[string][]int{"A": {}, "V": {0}, "R": {control.Ended}, "W": {control.Ended}, "X": {0}, "Y": {}}
	ends := map[string][]int{"A": {0}, "V": {}, "R": {}, "W": {}, "X": {0}, "Y": {}}
	for id, part := range parts[1].Nodes {
		name := network.Nodes[id].Name
		want := &control.Carry{Session: 7, Until: 940 * time.Millisecond, Routes: routes[name], Ends: ends[name]}
		if !reflect.DeepEqual(part.Carry, want) {
			t.Errorf("%s gets %+v, want %+v", name, part.Carry, want)
		}
	}
}
