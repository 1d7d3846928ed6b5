package report_test

import (
	"testing"

	"github.com/veilhop/veilhop/internal/results/report"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/networks"
)

func TestTheAdversaryIsNamedInOneLine(t *testing.T) {
	for key, want := range map[string]string{
		"{}":                                        "hears every node; the plan knew that",
		"{hears: [N00, N02]}":                       "hears N00, N02; the plan knew which",
		"{hears: [N00, N01, N02, N03, N04]}":        "hears 5 of 6 nodes (N00, N01, N02 and 2 more); the plan knew which",
		"{corrupt: [N01]}":                          "hears every node, and has corrupted N01; the plan knew which",
		"{hears: 3, known: false}":                  "hears 3 of 6 nodes at random; the plan knew how many, and not which",
		"{hears: 0, corrupt: 1, known: false}":      "hears only what its own nodes hear, and has corrupted 1 of 6 nodes at random; the plan knew how many, and not which",
		"{marks: {links: [[N00, N01]], drop: 0.5}}": "hears every node, and marks N00 → N01; the plan knew that",
	} {
		network := networks.Parse(t, networks.Ring(6, "sessions: {pairs: 1}", "covert: all", "eavesdropper: "+key)).Network
		if got := report.AdversaryLine(summary.AdversaryOf(network)); got != "adversary: "+want {
			t.Errorf("%s: got %q", key, got)
		}
	}
	other := summary.Adversary{HearsAll: true, Known: true, PlannedFor: true}.Unplanned()
	if got := report.AdversaryLine(other); got != "adversary: hears every node; the plan did not know this adversary" {
		t.Errorf("got %q", got)
	}
}
