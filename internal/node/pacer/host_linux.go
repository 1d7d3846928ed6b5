package pacer

import (
	"fmt"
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

// Park implements Clock.
func (h *Host) Park(until time.Duration) { h.alarm.Sleep(until - h.Now()) }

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
	until := unix.NsecToTimespec(int64(h.monotonic + t))
	_, _, _ = unix.RawSyscall6(unix.SYS_CLOCK_NANOSLEEP, unix.CLOCK_MONOTONIC, unix.TIMER_ABSTIME, uintptr(unsafe.Pointer(&until)), 0, 0, 0)
}

// Yield implements Clock.
func (*Host) Yield() { runtime.Gosched() }

// Thread holds the options for the paced thread.
type Thread struct {
	// CPU pins it, unless nil.
	CPU *int
	// Realtime runs it under SCHED_FIFO.
	Realtime bool
}

// Claim makes the calling goroutine the paced thread, for good. The thread keeps
// a Go processor even while it sleeps, unless it parks, which depends on its part. Claim leaves two
// more, so that QUIC's goroutines can run side by side, and pack their packets alike, either way.
func (t Thread) Claim() error {
	runtime.LockOSThread()
	runtime.GOMAXPROCS(3)
	if err := unix.Prctl(unix.PR_SET_TIMERSLACK, 1, 0, 0, 0); err != nil {
		return fmt.Errorf("cannot set the timer slack: %w", err)
	}
	if t.CPU != nil {
		var set unix.CPUSet
		set.Set(*t.CPU)
		if err := unix.SchedSetaffinity(0, &set); err != nil {
			return fmt.Errorf("cannot pin to CPU %d: %w; choose one that this process may use (taskset -p shows them)", *t.CPU, err)
		}
	}
	// Since Linux 6.12, a short time slice lets a waking thread go ahead of longer
	// ones, and needs no privilege. Older kernels ignore it.
	if attr, err := unix.SchedGetAttr(0, 0); err == nil && attr.Policy == unix.SCHED_NORMAL {
		attr.Runtime = uint64(100 * time.Microsecond)
		_ = unix.SchedSetAttr(0, attr, 0) // a sandbox may forbid it
	}
	if t.Realtime {
		attr := unix.SchedAttr{Policy: unix.SCHED_FIFO, Priority: 1, Flags: unix.SCHED_FLAG_RESET_ON_FORK}
		if err := unix.SchedSetAttr(0, &attr, 0); err != nil {
			return fmt.Errorf("real-time priority needs privileges: %w; grant CAP_SYS_NICE or an rtprio limit, or leave realtime off", err)
		}
	}
	return nil
}
