package adversary_test

import (
	"testing"

	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/test/networks"
)

// Each case has two sessions, and says whether the adversary could tell them apart.
func TestWhichSessionsLookAlike(t *testing.T) {
	const (
		// B relays for S, or is the source itself.
		relayOrSource = "links: {S: [B], B: [D]}\nsessions: [{paths: [[S, B, D]]}, {paths: [[B, D]]}]\ncovert: []\neavesdropper: {hears: [B]}\n"
		// The flow of S2 shares M's lane with the one that passes C, or does not.
		sharing    = "links: {S1: [M], S2: [M, N], M: [C, D2], N: [D2], C: [D1]}\nsessions: [{paths: [[S1, M, C, D1], [S2, M, D2]]}, {paths: [[S1, M, C, D1], [S2, N, D2]]}]\ncover: all\ncovert: all\n"
		twoSources = "links: {S1: [A], S2: [A], A: [B], B: [D]}\nsessions: [{paths: [[S1, A, B, D]]}, {paths: [[S2, A, B, D]]}]\n"
		twoEnds    = "links: {S: [A], A: [B], B: [D1, D2]}\nsessions: [{paths: [[S, A, B, D1]]}, {paths: [[S, A, B, D2]]}]\ncovert: all\n"
		line       = "two_way: true\nlinks: {A: [R], R: [B]}\ncovert: all\n"
		whoCalled  = line + "sessions: [{paths: [[A, R, B]], replies: true}, {paths: [[B, R, A]], replies: true}]\n"
		busyOrIdle = line + "sessions: [{paths: [{path: [A, R, B], traffic: idle}]}, {paths: [{path: [A, R, B], traffic: {poisson: 9, bytes: 1}}]}]\n"
		messages   = "traffic: {poisson: 9, bytes: 1}\n"
	)
	for _, c := range []struct {
		name, network   string
		apart, generous bool
	}{
		{"a Poisson stream that was handed on", relayOrSource, false, false},
		{"a mix shapes it", relayOrSource + "mix: {batch: 4ms}", true, true},
		{"a long link starts it late", relayOrSource + "link: {delay: 40ms}", true, true},
		{"a lossy link thins it", relayOrSource + "link: {loss: 0.1}", true, false},
		{"a relay blurs a period", relayOrSource + "schedule: periodic", true, true},
		{"a slow source sets the rate", relayOrSource + "nodes: {S: {rate: 50}}", true, false},
		{"cover hides who shares a lane", sharing, false, false},
		{"a corrupt node counts its data", sharing + "eavesdropper: {corrupt: [C]}", true, true},
		{"cover hides the source", twoSources + "cover: all\ncovert: all", false, false},
		{"a corrupt relay follows it through a covert one", twoSources + "cover: all\ncovert: all\neavesdropper: {corrupt: [B]}", true, false},
		{"a mark shows an unheard link", twoSources + "covert: []\neavesdropper: {hears: [B], marks: {links: [[S1, A]], drop: 0.5}}", true, true},
		{"a corrupt relay knows only the next node", twoEnds + "eavesdropper: {corrupt: [A]}", false, false},
		{"which may be the destination", twoEnds + "eavesdropper: {corrupt: [B]}", true, false},
		{"a corrupt source knows its flow", twoEnds + "eavesdropper: {corrupt: [S]}", true, false},
		{"the air does not say who called", whoCalled, false, false},
		{"nor does a corrupt relay", whoCalled + "eavesdropper: {corrupt: [R]}", false, false},
		{"a corrupt end knows it", whoCalled + "eavesdropper: {corrupt: [B]}", true, false},
		{"the air does not show traffic", busyOrIdle, false, false},
		{"a corrupt relay sees it", busyOrIdle + "eavesdropper: {corrupt: [R]}", true, false},
		{"messages follow their source", twoSources + messages + "cover: all\ncovert: all\neavesdropper: {corrupt: [B]}", true, true},
		{"an idle flow has none", twoSources + "traffic: idle\ncover: all\ncovert: all\neavesdropper: {corrupt: [B]}", false, false},
		{"messages say nothing of what lies ahead", twoEnds + messages + "eavesdropper: {corrupt: [A]}", false, true},
		{"a code that fits the path may", twoEnds + messages + "fec: on\neavesdropper: {corrupt: [A]}", true, true},
	} {
		n := networks.Parse(t, "rate: 200\ndeadline: 20ms\n"+c.network)
		choice, sessions := topology.Choice{Covert: n.Covert, Cover: n.Cover}, n.Prior.Entries()
		first, second := n.Observer().Look(&sessions[0], choice), n.Observer().Look(&sessions[1], choice)
		if apart := first.Key() != second.Key(); apart != c.apart || first.Generous != c.generous {
			t.Errorf("%s: got %+v and %+v", c.name, first, second)
		}
		// What a whole look cannot tell apart, the exact one must not either.
		first, second = n.Observer().WholeLook(&sessions[0], choice), n.Observer().WholeLook(&sessions[1], choice)
		if c.apart && first.Key() == second.Key() {
			t.Errorf("%s: both have the whole look %+v", c.name, first)
		}
	}
}
