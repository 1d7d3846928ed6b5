package tally_test

import (
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/model/steady"
	"github.com/veilhop/veilhop/internal/model/tally"
)

func TestMessagesCountByWhenTheyWereHandedOver(t *testing.T) {
	const start = time.Hour
	var totals tally.Totals
	window := steady.Window{From: time.Second, Until: steady.Endless, Drain: 2 * time.Second}
	m := tally.NewMessages(tally.Counting{Messages: window, Within: time.Second}, start, &totals)
	m.End(10 * time.Second)
	for handed, delay := range map[time.Duration]time.Duration{0: 2, 1: 1, 7: 2, 8: 1} {
		m.Hand(start+handed*time.Second, 1)
		m.Deliver(start+handed*time.Second, start+(handed+delay)*time.Second, 100)
	}
	m.Hand(start+5*time.Second, 1)
	if got := m.Snapshot(); got.Entered != 3 || got.Passed != 2 || got.InTime != 1 || got.Bytes != 200 || got.Waited != 3 {
		t.Errorf("got %+v", got)
	}
	if totals.Handed.Load() != 5 || totals.Delivered.Load() != 4 || totals.InTime.Load() != 2 {
		t.Errorf("the totals are %d, %d and %d", totals.Handed.Load(), totals.Delivered.Load(), totals.InTime.Load())
	}
}
