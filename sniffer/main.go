// Command sniffer records and prints the timing of cells.
package main

import (
	"os"

	"github.com/veilhop/veilhop/internal/cli"
	"github.com/veilhop/veilhop/internal/sniff"
)

func main() {
	os.Exit(cli.Main("sniffer", "Record when each channel transmits, as an eavesdropper would.", &sniff.Command{}))
}
