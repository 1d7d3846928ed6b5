//go:build !linux

package live

import (
	"context"
	"errors"

	"github.com/veilhop/veilhop/internal/lab/experiment"
)

var errLinux = errors.New("live runs need Linux; veilhop simulate works here")

// Run fails: the daemons need Linux.
func Run(context.Context, *experiment.Experiment, Options) error { return errLinux }

// Clean fails: there is nothing to clean without Linux.
func Clean() ([]string, error) { return nil, errLinux }
