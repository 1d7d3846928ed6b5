package pacer

import (
	"testing"
	"time"
)

const us, ms = time.Microsecond, time.Millisecond

var least = Costs{}.Budgets()

func TestBudgetsAreTwiceTheCostsOrElseTheirLeast(t *testing.T) {
	if want := (Budgets{Read: 4 * us, Datagram: 4 * us, Prepare: 5 * us, Slot: 25 * us, Send: 10 * us, TickRead: 1200, TickSeal: 1700}); least != want {
		t.Errorf("a fast host has %+v", least)
	}
	slow := Costs{Read: 3 * us, Receive: 2 * us, Cipher: 4 * us, Send: 20 * us}.Budgets()
	if want := (Budgets{Read: 6 * us, Datagram: 12 * us, Prepare: 16 * us, Slot: 70 * us, Send: 40 * us, TickRead: 5 * us, TickSeal: 8 * us}); slow != want {
		t.Errorf("a slow host has %+v", slow)
	}
}

// A tick with 100 cells on average has room for 131: three deviations and one more.
func TestTheBudgetOfATick(t *testing.T) {
	if reading, sealing, fits := least.Tick(ms, 100_000, 100_000); reading != 131*least.TickRead || sealing != 131*least.TickSeal || !fits {
		t.Errorf("got %v, %v, %v", reading, sealing, fits)
	}
	if reading, sealing, fits := least.Tick(ms, 500_000, 500_000); (reading+sealing).Round(us) != 650*us || fits {
		t.Errorf("an overfull tick has %v, %v, %v", reading, sealing, fits)
	}
}

// A cell in and a cell out have 13 µs, which is half of the time at 38,000 cells/s.
func TestShields(t *testing.T) {
	for _, c := range []struct {
		tick        time.Duration
		heard, rate float64
		want        bool
	}{{0, 38_000, 38_000, true}, {0, 39_000, 39_000, false}, {0, 0, 1e6, true}, {ms, 200_000, 200_000, true}, {ms, 250_000, 250_000, false}} {
		if least.Shields(c.tick, c.heard, c.rate) != c.want {
			t.Errorf("want %+v", c)
		}
	}
}

func TestTurnaround(t *testing.T) {
	for name, c := range map[string]struct {
		deadline, tick time.Duration
		rate           float64
		copies         int
		want           time.Duration
	}{
		"the last read, and a 64th of the deadline": {640 * us, 0, 1000, 2, 13*us + 10*us},
		"no time for a last read":                   {640 * us, 0, 10_000, 2, 25*us + 10*us},
		"a slot, and two sends":                     {10 * ms, 0, 1000, 2, 25*us + 20*us},
		"a slot, and the longest margin":            {10 * ms, 0, 1000, 9, 25*us + 60*us},
		"the work of a tick too":                    {10 * ms, ms, 100_000, 2, 25*us + 131*2900 + 60*us},
	} {
		if got := least.Turnaround(c.deadline, c.tick, c.rate, c.rate, c.copies); got != c.want {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}
