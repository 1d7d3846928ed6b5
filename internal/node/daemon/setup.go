//go:build linux

package daemon

import (
	"sync"

	"github.com/veilhop/veilhop/internal/node/control"
	"github.com/veilhop/veilhop/internal/node/tunnel"
)

// A delivery holds the recordings that are on their way. A connection that has not timed out yet may overlap the next.
type delivery struct {
	mutex    sync.Mutex
	unpacker control.Unpacker
}

func (d *daemon) setUp(setup *control.Setup) error {
	if setup.NewRun {
		d.node.Gateway.ForgetWarnings()
	}
	for _, port := range setup.Ports {
		if err := tunnel.Try(port); err != nil {
			return err
		}
	}
	if setup.Libraries == nil {
		return nil
	}
	d.delivery.mutex.Lock()
	defer d.delivery.mutex.Unlock()
	libraries, err := d.delivery.unpacker.Add(setup.Libraries)
	if libraries != nil {
		d.node.Gateway.Stock(libraries)
	}
	return err
}
