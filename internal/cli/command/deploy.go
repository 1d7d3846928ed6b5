package command

import (
	"fmt"

	"github.com/veilhop/veilhop/internal/lab/deploy"
	"github.com/veilhop/veilhop/internal/lab/live"
	"github.com/veilhop/veilhop/internal/node/settings"
	"github.com/veilhop/veilhop/internal/program"
)

// Deploy is veilhop deploy.
type Deploy struct {
	NetworkFile
	Target string `required:"" enum:"compose,systemd" placeholder:"compose|systemd" help:"What will start the daemons."`
	Out    string `required:"" placeholder:"DIR" help:"The folder to write. It must be new or empty."`
	DaemonFlags
}

// Run writes the deployment.
func (c *Deploy) Run() error {
	if err := c.check(); err != nil {
		return program.BadInput(err)
	}
	file, err := c.load()
	if err != nil {
		return err
	}
	write, next := deploy.Systemd, "Each folder under nodes/ goes to its own host, and its unit says where. Then drive them with veilhop run --net hosts --deployment."
	if c.Target == "compose" {
		write, next = deploy.Compose, "There, run: docker compose up -d --build && docker compose run --rm controller --out /runs/first"
	}
	warnings, err := write(c.Out, file, settings.Options{Rekey: c.Rekey, Realtime: c.Realtime})
	if err != nil {
		return program.BadInput(err)
	}
	program.Warn(warnings...)
	fmt.Printf("Wrote %d nodes to %s.\n%s\n", len(file.Nodes), c.Out, next)
	return nil
}

// Clean is veilhop clean.
type Clean struct{}

// Run cleans.
func (Clean) Run() error {
	removed, err := live.Clean()
	for _, name := range removed {
		fmt.Println("removed", name)
	}
	if len(removed) == 0 && err == nil {
		fmt.Println("nothing was left behind")
	}
	return err
}
