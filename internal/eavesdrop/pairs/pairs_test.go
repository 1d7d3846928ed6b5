package pairs_test

import (
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/pairs"
	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/test/networks"
)

const a, b, c = 0, 1, 2

func line(t *testing.T, lines string) *pairs.Set {
	n := networks.Parse(t, "rate: 500\ndeadline: 4ms\nlinks: {A: [B], B: [C], C: [D]}\nsessions: [{paths: [[A, B, C, D]]}]\ncovert: []\n"+lines).Network
	return pairs.New(n, []topology.Path{{a, b, c}}, &public.Facts{}, time.Nanosecond)
}

func TestPairsAreThoseOfHeardSendersOnAPath(t *testing.T) {
	for lines, want := range map[string]int{"": 3, "eavesdropper: {hears: [A, C]}": 1} {
		set := line(t, lines)
		forth, _ := set.Find(a, c)
		if len(set.All) != 2*want || !set.All[forth].Ordered() || set.All[set.All[forth].Reverse].Ordered() {
			t.Errorf("%q: got %+v", lines, set.All)
		}
	}
}

func TestAPairsLagsFollowItsRoute(t *testing.T) {
	set := line(t, "link: {delay: 10ms, jitter: 1ms}")
	p, _ := set.Find(a, c)
	if pair := set.All[p]; pair.Origin != 18*time.Millisecond || pair.Spread != 4*time.Millisecond {
		t.Errorf("got %+v", pair)
	}
	first, _ := set.Find(a, b)
	set.All[first].Origin += time.Millisecond
	if more := set.Unstated(topology.Path{a, b, c}); more != time.Millisecond {
		t.Errorf("a link that takes 1 ms more adds %v to the route", more)
	}
}

func TestAChannelHasTheGridsOfItsFragments(t *testing.T) {
	set := line(t, "nodes: {A: {schedule: periodic, tick: 1ms}, B: {mix: {batch: 3ms}}}")
	p, _ := set.Find(a, c)
	if set.Channels[a].Tick != time.Millisecond || set.Channels[c].Tick != 3*time.Millisecond || !set.All[p].Locked {
		t.Errorf("got %+v", set.Channels)
	}
	if poisson, regular := line(t, "").Dispersion(a, b, time.Millisecond, 1000), line(t, "schedule: {erlang: 64}").Dispersion(a, b, time.Millisecond, 1000); poisson != 1 || regular < 3 {
		t.Errorf("the dispersion is %g for Poisson channels, and %g for regular ones", poisson, regular)
	}
}
