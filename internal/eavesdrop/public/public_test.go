package public_test

import (
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/test/networks"
	"github.com/veilhop/veilhop/test/trials"
)

func TestFactsThatDoNotFitTheirNetworkAreRefused(t *testing.T) {
	for want, spoil := range map[string]func(*public.Facts){
		"other nodes or sessions": func(f *public.Facts) { f.Strategy = f.Strategy[:1] },
		"no channel of its own":   func(f *public.Facts) { f.Channels["B"] = f.Channels["S"] },
		"out of order":            func(f *public.Facts) { f.Windows[1] = f.Windows[0] },
		"add up to 0.5":           func(f *public.Facts) { f.Strategy[0][0].Probability = 0.5 },
		`no node "X"`:             func(f *public.Facts) { f.Strategy[0][0].Covert = []string{"X"} },
	} {
		r := trials.Quick(t, networks.TwoRelays("rate: 100", "deadline: 4ms", "covert: all"), 2, time.Millisecond)
		spoil(r.Facts)
		if _, err := r.Facts.Resolve(r.Network); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestOnlyAnEndKnowsItsPeer(t *testing.T) {
	n := networks.Parse(t, networks.Ring(5, "sessions: {pairs: 1}", "covert: []")).Network
	for i, want := range []public.Place{{Node: "N00", Next: "N01", Peer: "N02"}, {Node: "N01", From: "N00", Next: "N02"}, {Node: "N02", From: "N01", Peer: "N00"}} {
		if got := public.PlaceOn(n, &topology.Flow{Path: topology.Path{0, 1, 2}}, i); got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
}

func TestADigestIgnoresHowLinesEnd(t *testing.T) {
	if unix := public.Digest([]byte("rate: 1\n")); unix != public.Digest([]byte("rate: 1\r\n")) || unix == public.Digest([]byte("rate: 2\n")) {
		t.Error(unix)
	}
}
