//go:build !linux

package alarm

import (
	"errors"
	"time"
)

// An Alarm exists only on Linux, where the daemons run.
type Alarm struct{}

// New fails.
func New() (*Alarm, error) { return nil, errors.New("live runs need Linux") }

// Sleep cannot be reached.
func (*Alarm) Sleep(time.Duration) {}

// Close cannot be reached.
func (*Alarm) Close() {}
