//go:build linux

// Command relayd runs a node that is inside a path, as a covert or a visible relay.
package main

import (
	"os"

	"github.com/veilhop/veilhop/internal/node/daemon"
	"github.com/veilhop/veilhop/internal/program"
)

func main() {
	os.Exit(program.Main("relayd", "Relay cells, covertly or visibly, as the controller says.", &daemon.Command{Relays: true}))
}
