// Package live runs an experiment live: it prepares a place for the daemons,
// starts and supervises them beside a sniffer, and removes it all afterwards.
package live

import "time"

// The places where a run can take place.
const (
	Loopback = "loopback"
	Netns    = "netns"
	Docker   = "docker"
	Hosts    = "hosts"
)

// What the sniffer records: the cells, or also the link and control traffic.
const (
	Cells = "cells"
	All   = "all"
)

// Options are those of veilhop run.
type Options struct {
	Net  string
	IPv6 bool
	// Deployment and Tap apply to Hosts. An empty Tap is chosen from the routes.
	Deployment, Tap string
	Rekey           time.Duration
	Realtime        bool
	// Pin is nil to pin only if each relay can have a CPU to itself.
	Pin *bool
	// MaxCapture, above zero, rotates the capture.
	MaxCapture int64
	Record     string
	// Say reports a step, and Begun the start of a session.
	Say   func(format string, args ...any)
	Begun func(number int)
}
