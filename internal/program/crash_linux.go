package program

import (
	"runtime/debug"
	"syscall"
)

// crashBySignal makes a panic end the program with SIGABRT. Go would exit with 2, which
// supervisors take for bad usage and do not restart. No core is written: it would hold keys.
func crashBySignal() {
	_ = syscall.Setrlimit(syscall.RLIMIT_CORE, &syscall.Rlimit{}) // lowering a limit cannot fail
	debug.SetTraceback("crash")
}
