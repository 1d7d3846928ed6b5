//go:build !linux

package program

// crashBySignal matters only where the daemons run.
func crashBySignal() {}
