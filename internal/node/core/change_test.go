//go:build linux

package core_test

import (
	"slices"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/model/match"
	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/node/control"
	"github.com/veilhop/veilhop/pkg/wire"
)

const (
	changeAt  = 100 * time.Millisecond
	linkDelay = 20 * time.Millisecond
)

// acrossAChange runs a node through a change of session, after which its one route has the given heir. Cells of the old session come
// every 4 ms until 20 ms after the change, and the link then holds each for 20 ms.
func acrossAChange(t *testing.T, action control.Action, heir int, dummies bool, changes ...func(old, next *control.Part)) *world {
	old, next := partOf(action), partOf(action)
	for _, part := range []*control.Part{old, next} {
		part.Routes[0].Link.Delay = linkDelay
		for i := range part.Lanes {
			part.Lanes[i].Policy = match.Strict(time.Second)
		}
	}
	old.Carry, old.Routes[0].Next.Label = &control.Carry{}, 3
	next.Session, next.Start = session+1, time.Unix(0, int64(changeAt))
	next.Carry = &control.Carry{Session: session, Until: time.Second, Routes: []int{heir}}
	for _, change := range changes {
		change(old, next)
	}
	w := newWorld(t, action, func(p *control.Part) { *p = *old })
	for at := 2 * time.Millisecond; at < changeAt+20*time.Millisecond; at += 4 * time.Millisecond {
		w.arrivals = append(w.arrivals, w.seal(at, wire.Header{Session: session, Dummy: dummies}))
	}
	w.run(changeAt / 2)
	if err := w.Install(next); err != nil {
		t.Fatal(err)
	}
	return w.run(2 * changeAt)
}

// The test sends 30 cells, of which 20 are through the link by the change.
const oldCells, throughBefore = 30, 20

func (w *world) count(c tally.Counter) int { return int(w.Status().Tally.Counts[c]) }

func (w *world) departures() (times []time.Duration) {
	for _, c := range w.sent {
		times = append(times, c.at.Round(10*time.Microsecond))
	}
	return times
}

func TestCarriedCellsGoOnUnderTheirOldNumberAndLabel(t *testing.T) {
	for _, action := range []control.Action{control.Queue, control.Forward} {
		w := acrossAChange(t, action, 0, false)
		opener, relayed := wire.NewLinkOpener(nextKey), 0
		for _, c := range w.sent {
			header, _, err := opener.Open(c.cell[:])
			if err == nil && !header.Dummy && header.Session == session && header.Label == 3 {
				relayed++
			}
		}
		if relayed != oldCells || w.count(tally.SessionDrops) > 0 {
			t.Errorf("%s: %d of %d cells went on, and the change dropped %d", action, relayed, oldCells, w.count(tally.SessionDrops))
		}
	}
}

func TestCellsAreDroppedWhereTheyAreNotCarried(t *testing.T) {
	for name, change := range map[string]func(old, next *control.Part){
		"the fragment has ended":  func(_, next *control.Part) { next.Carry.Routes[0] = control.Ended },
		"no flow lasts":           func(old, next *control.Part) { old.Carry, next.Carry = nil, nil },
		"a session was missed":    func(_, next *control.Part) { next.Carry.Session-- },
		"the time to carry is up": func(_, next *control.Part) { next.Carry.Until = 0 },
	} {
		w := acrossAChange(t, control.Queue, 0, false, change)
		if relayed, dropped := w.count(tally.Relayed), w.count(tally.SessionDrops); relayed > throughBefore || relayed+dropped != oldCells {
			t.Errorf("%s: %d cells were relayed, and %d dropped", name, relayed, dropped)
		}
	}
}

func TestCarryingDoesNotShowOnTheAir(t *testing.T) {
	carried, ended := acrossAChange(t, control.Queue, 0, false).departures(), acrossAChange(t, control.Queue, control.Ended, false).departures()
	if len(carried) == 0 || !slices.EqualFunc(carried, ended, nearlySame) {
		t.Errorf("a covert relay sent at %v with old cells, and at %v without", carried, ended)
	}
	data, dummies := acrossAChange(t, control.Forward, 0, false).departures(), acrossAChange(t, control.Forward, 0, true).departures()
	if len(data) == 0 || !slices.Equal(data, dummies) {
		t.Errorf("a visible relay sent old data at %v, and old dummies at %v", data, dummies)
	}
}

func nearlySame(a, b time.Duration) bool { return (a - b).Abs() <= 10*time.Microsecond }

func TestACarriedCellKeepsItsDeadlineInALaneWithoutOne(t *testing.T) {
	w := acrossAChange(t, control.Queue, 0, false, func(old, next *control.Part) {
		old.Lanes[0].Policy = match.Strict(deadline)
		next.Lanes[0].Policy, next.Lanes[0].Rate = match.Strict(match.NoDeadline), 100
	})
	if longest := w.Status().Sessions[0].MaxDelay; longest > deadline || w.count(tally.DeadlineDrops) == 0 {
		t.Errorf("a cell waited %v, and %d were dropped", longest, w.count(tally.DeadlineDrops))
	}
}

func TestACellThatComesJustBeforeItsSessionIsKept(t *testing.T) {
	w, next := newWorld(t, control.Queue).run(time.Millisecond), partOf(control.Queue)
	next.Session, next.Start, next.Carry = session+1, time.Unix(0, int64(changeAt)), &control.Carry{}
	next.Lanes[0].Policy = match.Strict(time.Second)
	if err := w.Install(next); err != nil {
		t.Fatal(err)
	}
	w.arrivals = append(w.arrivals, w.seal(changeAt-10*time.Millisecond, wire.Header{Session: session + 1}))
	if relayed := w.run(2 * changeAt).count(tally.Relayed); relayed != 1 {
		t.Errorf("%d cells were relayed", relayed)
	}
}
