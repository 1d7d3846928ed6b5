//go:build !linux

package sniffer

import "errors"

// Run fails: recording needs Linux.
func (*Record) Run() error { return errors.New("recording needs Linux") }
