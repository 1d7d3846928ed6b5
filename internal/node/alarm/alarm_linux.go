// Package alarm wakes a goroutine at a precise time, and costs nothing meanwhile.
//
// Go's own timers are up to a millisecond late, by an amount that depends on what else
// the process is doing. A system call that sleeps keeps the runtime's monitor polling.
// A timerfd in Go's poller has neither fault.
package alarm

import (
	"fmt"
	"os"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// An Alarm serves one sleeper at a time.
type Alarm struct {
	file  *os.File
	conn  syscall.RawConn
	rung  atomic.Bool
	until time.Time
	poll  func(fd uintptr) bool // kept, so that Sleep does not allocate
}

// New returns an alarm.
func New() (*Alarm, error) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("cannot make a timer: %w", err)
	}
	a := &Alarm{file: os.NewFile(uintptr(fd), "alarm")}
	a.poll = a.expired
	a.conn, err = a.file.SyscallConn()
	return a, err
}

func arm(fd uintptr, d time.Duration) {
	spec := unix.ItimerSpec{Value: unix.NsecToTimespec(int64(d))}
	_, _, _ = unix.RawSyscall6(unix.SYS_TIMERFD_SETTIME, fd, 0, uintptr(unsafe.Pointer(&spec)), 0, 0, 0) // the arguments are valid
}

// expired asks the clock and not the timer, which saves a system call. Setting a timer clears it.
func (a *Alarm) expired(fd uintptr) bool {
	left := time.Until(a.until)
	if left > 0 {
		arm(fd, left) // before rung is read, so that no Ring is overwritten
	}
	return left <= 0 || a.rung.Load()
}

// Sleep returns after d, after Ring, or once the alarm is closed.
func (a *Alarm) Sleep(d time.Duration) {
	if d > 0 {
		a.until = time.Now().Add(d)
		_ = a.conn.Read(a.poll) // it fails only when closed
		a.rung.Store(false)
	}
}

// Ring ends the present sleep, or else the next. Any goroutine may call it.
func (a *Alarm) Ring() {
	a.rung.Store(true)
	_ = a.conn.Control(func(fd uintptr) { arm(fd, 1) })
}

// Close releases the alarm.
func (a *Alarm) Close() { a.file.Close() }
