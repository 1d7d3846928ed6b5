//go:build linux

// Command sourced runs a node that only starts and ends flows.
package main

import (
	"os"

	"github.com/veilhop/veilhop/internal/node/daemon"
	"github.com/veilhop/veilhop/internal/program"
)

func main() {
	os.Exit(program.Main("sourced", "Start and end flows, as the controller says.", &daemon.Command{}))
}
