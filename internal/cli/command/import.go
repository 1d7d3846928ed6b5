package command

import (
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/veilhop/veilhop/internal/cli/program"
	"github.com/veilhop/veilhop/internal/files/graphfile"
)

// Import is veilhop import.
type Import struct {
	Graph     string        `arg:"" help:"A GraphML, GML or DOT file, or a list of edges."`
	Rate      float64       `default:"200" help:"Each node's cells per second."`
	Deadline  time.Duration `default:"20ms" help:"How long a relay may hold a cell."`
	Anonymity *float64      `placeholder:"0..1" help:"Ask for this anonymity, with cover from all nodes."`
}

// Run prints the network file.
func (c *Import) Run() error {
	graph, err := graphfile.Load(c.Graph)
	if err != nil {
		return program.BadInput(err)
	}
	source, changes, err := graph.NetworkFile(filepath.Base(c.Graph), graphfile.Settings{Rate: c.Rate, Deadline: c.Deadline, Anonymity: c.Anonymity})
	if err != nil {
		return program.BadInput(fmt.Errorf("%s: %w", c.Graph, err))
	}
	for _, change := range changes {
		say("note: %s", change)
	}
	_, err = os.Stdout.Write(source)
	return err
}
