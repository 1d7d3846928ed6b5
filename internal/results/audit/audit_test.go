package audit_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
	"github.com/veilhop/veilhop/internal/results/audit"
	"github.com/veilhop/veilhop/test/networks"
	"github.com/veilhop/veilhop/test/trials"
)

func findings(t *testing.T, r *trials.Trial) audit.Findings {
	run := r.Analyze(t)
	return audit.Of(audit.Run{Reading: run.Result.Reading, Draws: run.Draws, Summary: run.Summary})
}

func TestWhatTheNetworkItselfTakesIsNotMissing(t *testing.T) {
	for _, line := range []string{"", "link: {delay: 300ms, loss: 0.3}", "mix: {exponential: 150ms}", "eavesdropper: {marks: {links: [[S, B]], drop: 0.9}}", "eavesdropper: {hears: [B]}"} {
		if f := findings(t, trials.Quick(t, networks.Single(500, "deadline: 4ms", "covert: []", line), 6, time.Second)); len(f.Missing) > 0 || f.TooShort {
			t.Errorf("%q: got %+v", line, f)
		}
	}
}

func TestWhatACaptureLacksIsNamed(t *testing.T) {
	// Each says whether to drop a packet of the relay or the source, at some time of the six seconds.
	for want, drop := range map[string]func(relay bool, at time.Duration) bool{
		"no cell of [B]":                   func(relay bool, _ time.Duration) bool { return relay },
		"of the planned cells of [B]":      func(relay bool, at time.Duration) bool { return relay && at%2 == 0 },
		"ends 2.0 s before the run":        func(_ bool, at time.Duration) bool { return at > 4*time.Second },
		"s the capture has no cell at all": func(_ bool, at time.Duration) bool { return at > time.Second && at < 4*time.Second },
	} {
		r := trials.Quick(t, networks.Single(500, "deadline: 4ms", "covert: [B]"), 6, time.Second)
		r.Heard = slices.DeleteFunc(r.Heard, func(s traffic.Sighting) bool {
			return drop(s.From == r.Facts.Channels["B"], time.Duration(s.UnixNano-r.Facts.Windows[0].Start.UnixNano()))
		})
		if f := findings(t, r); len(f.Missing) != 1 || !strings.Contains(f.Missing[0], want) {
			t.Errorf("got %q, want %q", f.Missing, want)
		}
	}
}

func TestSessionsOfFewCellsAreTooShort(t *testing.T) {
	if f := findings(t, trials.Quick(t, networks.Single(500, "deadline: 4ms", "covert: [B]"), 6, 100*time.Millisecond)); !f.TooShort {
		t.Errorf("got %+v", f)
	}
}
