package deploy

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/veilhop/veilhop/internal/cli"
	"github.com/veilhop/veilhop/internal/config"
	"github.com/veilhop/veilhop/internal/netfile"
	"github.com/veilhop/veilhop/internal/process"
)

type stack struct {
	Services    []service
	Image, User string
}

// Compose writes a Compose project, and returns warnings. The nodes' addresses
// are ignored: containers find each other by name.
func Compose(dir string, file *netfile.File, options config.Options) (warnings []string, err error) {
	var places []config.Place
	for _, slug := range config.Slugs(file.Network) {
		places = append(places, config.Place{Host: slug + ".air", Port: netfile.DefaultPort, Management: slug + ".management"})
	}
	if file.Multicast {
		warnings = append(warnings, "Docker's overlay networks cannot multicast, so the nodes use fanout")
	}
	s := stack{Image: "veilhop:" + cli.Version}
	if s.Services, err = write(dir, file, places, options); err != nil {
		return nil, err
	}
	if err := os.Mkdir(filepath.Join(dir, "runs"), 0o755); err != nil {
		return nil, err
	}
	if s.User, err = config.ContainerUser(dir); err != nil {
		return nil, err
	}
	for _, name := range []string{"compose.yaml", "compose.override.yaml"} {
		err = errors.Join(err, render(filepath.Join(dir, name), name, s))
	}
	if err = errors.Join(err, render(filepath.Join(dir, "image", "Dockerfile"), "Dockerfile", s)); err != nil {
		return nil, err
	}
	programs := filepath.Join(dir, "image", "programs.tar")
	image, err := process.Image("relayd", "sourced", "sniffer", "veilhop")
	if err != nil {
		return append(warnings, fmt.Sprintf("%v; before building the image, pack the four Linux programs into %s", err, programs)), nil
	}
	return warnings, os.WriteFile(programs, image.Bytes(), 0o644)
}
