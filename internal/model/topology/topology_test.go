package topology_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/model/topology"
)

func TestASessionIsCutBeforeEachCovertRelay(t *testing.T) {
	session := topology.Session{Flows: []topology.Flow{{Path: topology.Path{0, 2, 3, 4}}, {Path: topology.Path{1, 2, 3, 5}}}}
	for want, covert := range map[string]topology.Set{
		"[[0 2 3] [1 2 3]]": {}, "[[0] [1] [2 3]]": topology.SetOf(2), "[[0 2] [1 2] [3]]": topology.SetOf(3, 4),
	} {
		if got := fmt.Sprint(session.Observe(covert)); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestCoverExplainsOnlyANodeThatIsAlone(t *testing.T) {
	seen := topology.Observation{{0}, {1}, {1, 2}, {3}}
	if idle := seen.Idle(topology.SetOf(0, 2, 4)); idle != topology.SetOf(4) {
		t.Errorf("%v are idle", idle.Members())
	}
	if got := fmt.Sprint(seen.Beyond(topology.SetOf(0, 1, 2))); got != "[[1] [1 2] [3]]" {
		t.Errorf("got %s", got)
	}
}

func TestRoutesTakeTheNeighbourListedFirst(t *testing.T) {
	square := topology.Graph{Nodes: []topology.Node{{Neighbours: []topology.ID{2, 1}}, {Neighbours: []topology.ID{3}}, {Neighbours: []topology.ID{3}}, {}, {}}}
	routes := square.RoutesFrom(0)
	if got := fmt.Sprint(routes.To(3)); got != "[0 2 3]" || routes.Reached.Has(4) {
		t.Errorf("got %s, and %v are reached", got, routes.Reached.Members())
	}
}

func TestAMarkImpairsOneOfEveryTwoSlots(t *testing.T) {
	mark, firsts := topology.Mark{Delay: time.Millisecond, Slot: time.Second, Key: 7}, 0
	for pair := range int64(200) {
		if mark.Marks(2*pair) == mark.Marks(2*pair+1) {
			t.Fatalf("the slots of pair %d are alike", pair)
		}
		if mark.At(time.Duration(2*pair)*time.Second).Delay > 0 {
			firsts++
		}
	}
	if firsts < 70 || firsts > 130 {
		t.Errorf("the first slot is marked in %d of 200 pairs", firsts)
	}
}

func TestJitterBeyondTheDelayRaisesTheMean(t *testing.T) {
	// Half of the cells take no time, and the others 2 ms on average.
	if mean := (topology.Link{Jitter: 4 * time.Millisecond}).Mean(); mean != time.Millisecond {
		t.Errorf("got %v", mean)
	}
}
