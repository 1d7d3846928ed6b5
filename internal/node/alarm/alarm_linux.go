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
	delay time.Duration
	armed bool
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

func (a *Alarm) expired(fd uintptr) bool {
	if !a.armed {
		a.armed = true
		arm(fd, a.delay)
		return a.rung.Load()
	}
	var count uint64
	_, _, errno := unix.RawSyscall(unix.SYS_READ, fd, uintptr(unsafe.Pointer(&count)), unsafe.Sizeof(count))
	return errno == 0
}

// Sleep returns after d, after Ring, or once the alarm is closed.
func (a *Alarm) Sleep(d time.Duration) {
	if d > 0 {
		a.delay, a.armed = d, false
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
