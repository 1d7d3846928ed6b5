package command

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/veilhop/veilhop/internal/cli/program"
	"github.com/veilhop/veilhop/internal/results/chart"
	"github.com/veilhop/veilhop/internal/results/report"
)

// Plan is veilhop plan.
type Plan struct {
	NetworkFile
	JSON bool   `name:"json" help:"Print JSON instead of tables."`
	Out  string `placeholder:"DIR" help:"Draw R(α), and the rate region of a two-source relay, into this folder as SVG and PNG."`
}

// Run plans.
func (c *Plan) Run() error {
	file, err := c.load()
	if err != nil {
		return err
	}
	f, err := report.NewForecast(file)
	if err != nil {
		return program.BadInput(fmt.Errorf("%s: %w", c.File, err))
	}
	program.Warn(f.Warnings...)
	if c.JSON {
		encoder := json.NewEncoder(os.Stdout)
		encoder.SetIndent("", "  ")
		err = encoder.Encode(f)
	} else {
		f.Print(os.Stdout)
	}
	if err != nil || c.Out == "" {
		return err
	}
	if f.Region != nil {
		err = c.draw("region", chart.Region(f.Region))
	}
	return errors.Join(err, c.draw("tradeoff", chart.Tradeoff(f.Curves, f.Point)))
}

func (c *Plan) draw(name string, drawing *chart.Chart) error {
	png, err := drawing.PNG()
	if err != nil {
		return err
	}
	if err := os.MkdirAll(c.Out, 0o755); err != nil {
		return err
	}
	path := filepath.Join(c.Out, name)
	say("drawing %s.svg and .png", path)
	return errors.Join(os.WriteFile(path+".svg", drawing.SVG(), 0o644), os.WriteFile(path+".png", png, 0o644))
}
