//go:build !linux

package sniff

import "errors"

// Run fails: recording needs Linux.
func (*Record) Run() error { return errors.New("recording needs Linux") }
