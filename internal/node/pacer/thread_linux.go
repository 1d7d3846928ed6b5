package pacer

import (
	"fmt"
	"runtime"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Thread holds the options for the paced thread.
type Thread struct {
	// CPU pins it, unless nil.
	CPU *int
	// Realtime runs it under SCHED_FIFO.
	Realtime bool
}

// Claim gives the calling goroutine a thread of its own. It keeps a Go processor even while it sleeps,
// unless it parks, which depends on its part. Claim leaves two more, so that QUIC's goroutines can run side
// by side, and pack their packets alike, either way.
func (h *Host) Claim(t Thread) error {
	runtime.GOMAXPROCS(3)
	runtime.LockOSThread()
	h.tune(true)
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
	if t.Realtime {
		attr := unix.SchedAttr{Policy: unix.SCHED_FIFO, Priority: 1, Flags: unix.SCHED_FLAG_RESET_ON_FORK}
		if err := unix.SchedSetAttr(0, &attr, 0); err != nil {
			return fmt.Errorf("real-time priority needs privileges: %w; grant CAP_SYS_NICE or an rtprio limit, or leave realtime off", err)
		}
	}
	h.roams = t.CPU == nil && !t.Realtime
	return nil
}

// tune makes the thread quick to wake from a sleep of its own, or else like the others again. Since Linux 6.12, a short
// time slice lets a waking thread go ahead of longer ones, and needs no privilege. Older kernels ignore it, and a sandbox
// may forbid it. The calls do not tell the Go scheduler, which would wake its monitor.
func (h *Host) tune(quick bool) {
	if h.tuned == quick {
		return
	}
	var slack, slice time.Duration // the kernel's defaults
	if h.tuned = quick; quick {
		slack, slice = 1, 100*time.Microsecond
	}
	_, _, _ = unix.RawSyscall(unix.SYS_PRCTL, unix.PR_SET_TIMERSLACK, uintptr(slack), 0)
	var attr unix.SchedAttr
	if _, _, errno := unix.RawSyscall6(unix.SYS_SCHED_GETATTR, 0, uintptr(unsafe.Pointer(&attr)), unix.SizeofSchedAttr, 0, 0, 0); errno == 0 && attr.Policy == unix.SCHED_NORMAL {
		attr.Runtime = uint64(slice)
		_, _, _ = unix.RawSyscall(unix.SYS_SCHED_SETATTR, 0, uintptr(unsafe.Pointer(&attr)), 0)
	}
}
