// Command veilhop plans, simulates, runs, analyzes and deploys networks.
package main

import (
	"os"

	"github.com/veilhop/veilhop/internal/cli/command"
	"github.com/veilhop/veilhop/internal/program"
)

func main() {
	os.Exit(program.Main("veilhop", "Hide routes from a timing eavesdropper, and measure whether it worked.", &command.Veilhop{}))
}
