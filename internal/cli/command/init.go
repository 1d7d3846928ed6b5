package command

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/veilhop/veilhop/configs"
	"github.com/veilhop/veilhop/internal/program"
)

// Init is veilhop init.
type Init struct {
	File    string `arg:"" optional:"" default:"network.yaml" help:"The file to write. It must not exist."`
	Example string `default:"switch" help:"The example to start from; an unknown name lists them."`
}

// Run writes the file.
func (c *Init) Run() error {
	source, err := configs.Examples.ReadFile(c.Example + ".yaml")
	if err != nil {
		names, _ := fs.Glob(configs.Examples, "*.yaml") // the pattern is well formed
		return program.BadInput(fmt.Errorf("there is no example %q; choose from: %s", c.Example, strings.ReplaceAll(strings.Join(names, ", "), ".yaml", "")))
	}
	file, err := os.OpenFile(c.File, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if errors.Is(err, fs.ErrExist) {
		return program.BadInput(fmt.Errorf("%s already exists and is left as it is; name another file", c.File))
	} else if err != nil {
		return err
	}
	_, err = file.Write(source)
	if err = errors.Join(err, file.Close()); err == nil {
		fmt.Printf("Wrote %s. Give it to veilhop plan, simulate or run.\n", c.File)
	}
	return err
}
