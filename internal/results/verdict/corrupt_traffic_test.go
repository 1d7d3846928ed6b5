package verdict_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/networks"
	"github.com/veilhop/veilhop/test/trials"
)

func TestACorruptNodeSeesWhetherAFlowIsBusy(t *testing.T) {
	for _, corrupt := range []string{"R", "B"} {
		network := eitherTraffic("covert: all\neavesdropper: {corrupt: ["+corrupt+"]}", periodicMessages, "idle", "always")
		a, _ := (&trial{trials.Quick(t, network, 30, time.Second)}).judge(t, summary.NoLeak)
		if a.Planned != 0 || a.Measured > 0.3 {
			t.Errorf("with %s corrupt: planned %g, measured %+v", corrupt, a.Planned, a.Estimate)
		}
	}
}

// twoCallers has a near and a far source, whose flows both come to the corrupt C from M.
func twoCallers(near, far, lines string) string {
	const links = "rate: 200\ndeadline: 20ms\nlinks: {S1: [M], S2: [L], L: [M], M: [C], C: [D]}\ncover: all\n"
	const sessions = "sessions:\n  - paths: [{path: [S1, M, C, D], traffic: %s}]\n  - paths: [{path: [S2, L, M, C, D], traffic: %s}]\n"
	return links + fmt.Sprintf(sessions, near, far) + lines + "\n"
}

func TestAnIdleFlowLeadsACorruptRelayNowhere(t *testing.T) {
	a, _ := (&trial{trials.Quick(t, twoCallers("idle", "idle", "covert: all\neavesdropper: {corrupt: [C]}"), 20, time.Second)}).judge(t, summary.NoLeak)
	if a.Planned != 1 || a.LowerBound || a.Measured < 0.999 {
		t.Errorf("planned %g, measured %+v", a.Planned, a.Estimate)
	}
}

// An attacker that is sure and wrong loses more in a session than the prior does. With two sessions that is one bit,
// and a calibrated one loses over five in at most one session of 32.
func TestSlowCorruptNodesAreNotMisledByTraffic(t *testing.T) {
	const sessions, mostMisled, misled = 40, 2, 1.0 / 32
	const corrupt, rare = "eavesdropper: {corrupt: [C]}", "{poisson: 2, bytes: 5000}"
	for _, network := range []string{
		twoCallers(randomMessages, randomMessages, "covert: all\n"+corrupt),
		twoCallers(periodicMessages, periodicMessages, "covert: all\n"+corrupt),
		twoCallers(periodicMessages, periodicMessages, "covert: all\nfec: on\n"+corrupt),
		twoCallers(rare, rare, "covert: all\n"+corrupt),
		twoCallers("always", "{poisson: 2000, bytes: 100}", "covert: all\n"+corrupt),
		twoCallers("idle", rare, "covert: all\n"+corrupt),
		twoCallers(periodicMessages, periodicMessages, "covert: [M]\neavesdropper: {corrupt: [C], marks: {links: [[S1, M]], drop: 0.5}}"),
	} {
		j, wrong := trials.Quick(t, network, sessions, 8*time.Second).Judge(t), 0
		for _, certainty := range j.Certainties {
			if certainty < misled {
				wrong++
			}
		}
		if wrong > mostMisled || j.Verdict.Result == summary.Leak || j.Anonymity.Unclipped > 1 {
			t.Errorf("misled in %d sessions, with %+v and %+v:\n%s", wrong, j.Anonymity.Estimate, j.Verdict, network)
		}
		t.Log(j.Verdict.Result, wrong)
		meetsPlan(t, network, j.Anonymity)
	}
}

func TestSlowAdversariesMeetTheirPlansWithTrafficBothWays(t *testing.T) {
	for _, lines := range []string{
		"traffic: idle\ncovert: all\neavesdropper: {corrupt: [N01]}",
		"traffic: " + periodicMessages + "\ncovert: all\neavesdropper: {corrupt: [N01]}",
		"traffic: " + periodicMessages + "\ncovert: [N01]\neavesdropper: {corrupt: [N02], hears: [N05]}",
		"traffic: " + periodicMessages + "\ncovert: []\neavesdropper: {marks: {links: [[N00, N01]], drop: 0.5}}",
	} {
		for _, sessions := range []string{"{pairs: 1, replies: true}", "{pairs: 2, replies: true, listed: false}"} {
			network := networks.Ring(6, "sessions: "+sessions, "allocation: fair", "cover: all", lines)
			a, _ := (&trial{trials.Quick(t, network, 30, 4*time.Second)}).judge(t, summary.NoLeak)
			meetsPlan(t, network, a)
		}
	}
}
