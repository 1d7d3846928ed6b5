//go:build linux

package alarm_test

import (
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/node/alarm"
)

func newAlarm(t *testing.T) *alarm.Alarm {
	a, err := alarm.New()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(a.Close)
	return a
}

func slept(a *alarm.Alarm, d time.Duration) time.Duration {
	began := time.Now()
	a.Sleep(d)
	return time.Since(began)
}

func TestSleepIsNeverShort(t *testing.T) {
	a := newAlarm(t)
	for _, d := range []time.Duration{-time.Second, 0, time.Microsecond, 5 * time.Millisecond} {
		if took := slept(a, d); took < d {
			t.Errorf("a sleep of %v took %v", d, took)
		}
	}
}

func TestRingAndCloseEndASleep(t *testing.T) {
	const long = 20 * time.Second
	for name, end := range map[string]func(*alarm.Alarm){"Ring": (*alarm.Alarm).Ring, "Close": (*alarm.Alarm).Close} {
		a := newAlarm(t)
		time.AfterFunc(5*time.Millisecond, func() { end(a) })
		if slept(a, long) >= long {
			t.Errorf("%s did not end the sleep", name)
		}
	}
}

func TestAnEarlyRingEndsOnlyTheNextSleep(t *testing.T) {
	const long, short = 20 * time.Second, 5 * time.Millisecond
	a := newAlarm(t)
	a.Ring()
	if first, second := slept(a, long), slept(a, short); first >= long || second < short {
		t.Errorf("the sleeps took %v and %v", first, second)
	}
}
