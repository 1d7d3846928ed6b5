package listen_test

import (
	"slices"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
	"github.com/veilhop/veilhop/test/networks"
	"github.com/veilhop/veilhop/test/trials"
)

// A batch of four periodic cells looks like four copies of one, and must stay four.
func TestEveryCellIsReadOnce(t *testing.T) {
	for _, lines := range []string{"", "schedule: periodic\nmix: {batch: 10ms}", "mix: {batch: 10ms}", "tick: 5ms"} {
		r := trials.Quick(t, networks.Single(400, "rate: 400, deadline: 20ms", "covert: []", lines), 2, time.Second)
		cells := 0
		for _, session := range r.Analyze(t).Result.Reading.Sessions {
			cells += session.Cells()
		}
		if sent := r.Summary.Nodes["S"].Sent + r.Summary.Nodes["B"].Sent; cells != int(sent) {
			t.Errorf("%q: %d of %d cells were read", lines, cells, sent)
		}
	}
}

func TestASessionWithoutCellsIsNotCovered(t *testing.T) {
	r := trials.Quick(t, networks.Single(400, "deadline: 20ms", "covert: []"), 4, time.Second)
	r.Heard = slices.DeleteFunc(r.Heard, func(s traffic.Sighting) bool { return s.UnixNano >= r.Facts.Windows[3].Start.UnixNano() })
	reading := r.Analyze(t).Result.Reading
	if len(reading.Sessions) != 3 || (reading.Late-time.Second).Abs() > 20*time.Millisecond || !reading.Exact {
		t.Errorf("%d sessions are covered, and the last %v are missing", len(reading.Sessions), reading.Late)
	}
}
