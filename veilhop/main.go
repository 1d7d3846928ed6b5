// Command veilhop plans, simulates, runs, analyzes and deploys networks.
package main

import (
	"os"

	"github.com/veilhop/veilhop/internal/cli"
	"github.com/veilhop/veilhop/internal/command"
)

func main() {
	os.Exit(cli.Main("veilhop", "Hide routes from a timing eavesdropper, and measure whether it worked.", &command.Veilhop{}))
}
