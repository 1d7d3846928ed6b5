//go:build linux

// Command sourced runs a node that only starts and ends flows.
package main

import (
	"os"

	"github.com/veilhop/veilhop/internal/cli"
	"github.com/veilhop/veilhop/internal/daemon"
)

func main() {
	os.Exit(cli.Main("sourced", "Start and end flows, as the controller says.", &daemon.Command{}))
}
