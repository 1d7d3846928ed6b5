package pacer

import (
	"runtime"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/veilhop/veilhop/internal/node/alarm"
)

// Host is the Clock of a real host. Its times count from its creation.
type Host struct {
	origin time.Time
	// monotonic is CLOCK_MONOTONIC at the origin.
	monotonic time.Duration
	alarm     *alarm.Alarm
	// roams is set if the paced goroutine may give up its thread while it parks, and tuned while that thread is quick to wake.
	roams, tuned bool
}

// NewHost returns a clock.
func NewHost() (h *Host, err error) {
	h = &Host{origin: time.Now()}
	// Go does not show its monotonic reading, so find the offset from the
	// quickest of a few calls.
	quickest := time.Hour
	for range 20 {
		var now unix.Timespec
		before := h.Now()
		_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // every Linux has this clock
		if took := h.Now() - before; took < quickest {
			quickest, h.monotonic = took, time.Duration(now.Nano())-before-took/2
		}
	}
	h.alarm, err = alarm.New()
	return h, err
}

// Close releases the clock.
func (h *Host) Close() { h.alarm.Close() }

// Park implements Clock. Some thread of the runtime sees the alarm. To hand over from that one to
// our own and back costs more than all the work of a cell, so we make that one our own instead.
func (h *Host) Park(until time.Duration) {
	if h.roams {
		h.tune(false)
		runtime.UnlockOSThread()
		defer runtime.LockOSThread()
	}
	h.alarm.Sleep(until - h.Now())
}

// Wake ends a Park. Any goroutine may call it.
func (h *Host) Wake() { h.alarm.Ring() }

// Now makes no system call.
func (h *Host) Now() time.Duration { return time.Since(h.origin) }

// WallOrigin returns the Unix time, in nanoseconds, that time zero has by the
// present setting of the wall clock. Kernel timestamps are converted with it.
func (h *Host) WallOrigin() int64 {
	return wallOrigin(h.Now, func() (int64, time.Duration) {
		now := time.Now()
		return now.UnixNano(), now.Sub(h.origin)
	})
}

// SleepUntil does not tell the Go scheduler, so waking needs nothing from it.
func (h *Host) SleepUntil(t time.Duration) {
	h.tune(true)
	until := unix.NsecToTimespec(int64(h.monotonic + t))
	_, _, _ = unix.RawSyscall6(unix.SYS_CLOCK_NANOSLEEP, unix.CLOCK_MONOTONIC, unix.TIMER_ABSTIME, uintptr(unsafe.Pointer(&until)), 0, 0, 0)
}

// Yield implements Clock.
func (h *Host) Yield() {
	h.tune(true)
	runtime.Gosched()
}
