package spec_test

import (
	"testing"

	"github.com/veilhop/veilhop/test/networks"
)

func TestANetworkAnswersAlikeForAnyPrior(t *testing.T) {
	for _, listed := range []string{"true", "false"} {
		n := networks.Parse(t, "rate: 100\ndeadline: 4ms\ntwo_way: true\nlinks: {A: [B], B: [C], C: [D]}\ncovert: []\nsessions: {pairs: 2, listed: "+listed+"}")
		if relays := n.List(n.Relays().Members()); relays != "[B, C]" || n.MostFlows() != 2 || !n.HasSecret() {
			t.Errorf("listed: %s: the relays are %s, with %d flows", listed, relays, n.MostFlows())
		}
	}
}

func TestAChoiceHasCoverOfItsOwnOnlyIfThePlannerChooses(t *testing.T) {
	for line, want := range map[string]string{"cover: [N00]\ncovert: []": "[N00]", "cover: auto\nanonymity: 0.5": "[N02]"} {
		n := networks.Parse(t, networks.Ring(4, "sessions: {pairs: 1}", line))
		choice, err := n.Choice([]string{"N01"}, []string{"N02"})
		if got := n.List(choice.Cover.Members()); err != nil || got != want {
			t.Errorf("%q: got %s and %v", line, got, err)
		}
	}
}
