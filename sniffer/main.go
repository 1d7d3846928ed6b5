// Command sniffer records and prints the timing of cells.
package main

import (
	"os"

	"github.com/veilhop/veilhop/internal/eavesdrop/sniffer"
	"github.com/veilhop/veilhop/internal/program"
)

func main() {
	os.Exit(program.Main("sniffer", "Record when each channel transmits, as an eavesdropper would.", &sniffer.Command{}))
}
