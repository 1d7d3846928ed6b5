//go:build linux

package core_test

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/model/match"
	"github.com/veilhop/veilhop/internal/node/control"
	"github.com/veilhop/veilhop/internal/node/medium"
)

const short = time.Millisecond

func shortDeadline(p *control.Part) { p.Deadline, p.Lanes[0].Policy = short, match.Strict(short) }

// matched returns the number of cells that Bounded Greedy Match relays at the epochs of w,
// if each takes lead to get into the queue.
func matched(w *world, arrivals []medium.Datagram, lead, deadline time.Duration) (cells float64) {
	queue := match.NewQueue(match.Strict(deadline), func(struct{}) {})
	for i := 0; i < len(w.sent); i += 2 {
		for len(arrivals) > 0 && time.Duration(arrivals[0].Stamp)+lead <= w.sent[i].at {
			queue.Push(struct{}{}, 0, time.Duration(arrivals[0].Stamp)+lead)
			arrivals = arrivals[1:]
		}
		if _, ok := queue.Next(w.sent[i].at); ok {
			cells++
		}
	}
	return cells
}

func TestARelayHasAllOfAShortDeadlineButItsTurnaround(t *testing.T) {
	// shortfall is against a relay that loses just the turnaround.
	shortfall := func(change func(*control.Part)) float64 {
		w := newWorld(t, control.Queue, shortDeadline, change).feed(1000, 15*time.Second)
		arrivals := w.arrivals
		data, _ := delays(t, w.run(15*time.Second))
		if longest := slices.Max(data); longest > short {
			t.Errorf("a cell waited %v", longest)
		}
		return 1 - float64(len(data))/matched(w, arrivals, w.Budgets.LastRead(), short-w.Budgets.Turnaround(short, 0, 1000, 1000, 3))
	}
	twice, once := shortfall(func(*control.Part) {}), shortfall(func(p *control.Part) { p.Deadline = time.Second })
	if math.Abs(twice) > 0.004 || once < twice+0.004 {
		t.Errorf("%.2f %% of the cells are missing, and %.2f %% with one read for each epoch", 100*twice, 100*once)
	}
}

func TestTheLastReadMovesNoEpoch(t *testing.T) {
	if share := moved(t, 2*time.Microsecond, shortDeadline); share > 0 {
		t.Errorf("%.2f %% of the epochs moved", 100*share)
	}
	if share := moved(t, 14*time.Microsecond, shortDeadline); share < 0.02 {
		t.Errorf("control: with a read that takes more than the last budget, only %.2f %% moved", 100*share)
	}
}
