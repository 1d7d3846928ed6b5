package command

import (
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/veilhop/veilhop/internal/files/graphfile"
	"github.com/veilhop/veilhop/internal/files/table"
	"github.com/veilhop/veilhop/internal/program"
)

// Import is veilhop import.
type Import struct {
	Graph     string        `arg:"" help:"GraphML, GML, DOT, node-link JSON, NetJSON, or a table of edges."`
	Rate      float64       `default:"200" help:"Each node's cells per second."`
	Deadline  time.Duration `default:"20ms" help:"How long a relay may hold a cell."`
	Anonymity *float64      `placeholder:"0..1" help:"Ask for this anonymity, with the cover that it needs."`
	Demands   string        `placeholder:"FILE" help:"A traffic matrix as CSV: rows of source, target and amount, or a matrix with names."`

	Format      string   `enum:",graphml,gml,dot,json,edges,adjacency,matrix" default:"" help:"Read it as graphml, gml, dot, json, edges, adjacency (a node and its neighbours on each line) or matrix."`
	Directed    *bool    `negatable:"" help:"Make every edge one-way, or two-way, whatever the file says."`
	Delay       string   `placeholder:"NAME[:UNIT]" help:"The edges' attribute with their delay (s, ms, us, ns) or length (km, m, mi); or coordinates; or none."`
	Jitter      string   `placeholder:"NAME[:UNIT]" help:"The edges' attribute with their jitter, or none."`
	Loss        string   `placeholder:"NAME[:UNIT]" help:"The edges' attribute with their loss (fraction, percent), or none."`
	Coordinates string   `enum:",degrees,drawing" default:"" help:"Take the nodes' coordinates for degrees, or for a drawing."`
	Separator   string   `placeholder:"CHAR" help:"What separates a table's columns: a character, tab or space."`
	Header      *bool    `negatable:"" help:"Say whether a table has a header."`
	Columns     []string `placeholder:"FROM,TO" help:"The titles or the numbers of the columns with an edge's ends."`
	Decimal     string   `enum:",point,comma" default:"" help:"Take the point, or the comma, for the decimal mark of the graph's numbers."`
	FoldCase    bool     `help:"Make one node of ids that differ only in case."`

	DemandColumns []string `placeholder:"FROM,TO,AMOUNT" help:"The titles or the numbers of the columns with a demand's ends and amount."`
	DemandDecimal string   `enum:",point,comma" default:"" help:"As --decimal, for the file of demands."`
}

// Run prints the network file.
func (c *Import) Run() error {
	graph, err := graphfile.Load(c.Graph, graphfile.Options{
		Format: c.Format, Directed: c.Directed, Delay: c.Delay, Jitter: c.Jitter, Loss: c.Loss, Coordinates: c.Coordinates,
		Separator: c.Separator, Header: c.Header, Columns: c.Columns, FoldCase: c.FoldCase, Decimal: table.MarkNamed(c.Decimal),
		OtherDemands: c.Demands != "", DemandColumns: c.DemandColumns, DemandDecimal: table.MarkNamed(c.DemandDecimal),
	})
	if err == nil && c.Demands != "" {
		err = graph.LoadDemands(c.Demands)
	}
	if err != nil {
		return program.BadInput(err)
	}
	source, notes, err := graph.NetworkFile(filepath.Base(c.Graph), graphfile.Settings{Rate: c.Rate, Deadline: c.Deadline, Anonymity: c.Anonymity})
	if err != nil {
		return program.BadInput(fmt.Errorf("%s: %w", c.Graph, err))
	}
	for _, note := range notes {
		say("note: %s", note)
	}
	_, err = os.Stdout.Write(source)
	return err
}
