package deploy

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/veilhop/veilhop/internal/files/netfile"
	"github.com/veilhop/veilhop/internal/lab/process"
	"github.com/veilhop/veilhop/internal/node/settings"
	"github.com/veilhop/veilhop/internal/program"
)

type stack struct {
	Services    []service
	Image, User string
}

// Compose writes a Compose project, and returns warnings. The nodes' addresses
// are ignored: containers find each other by name.
func Compose(dir string, file *netfile.File, options settings.Options) (warnings []string, err error) {
	var places []settings.Place
	for _, slug := range settings.Slugs(file.Network) {
		places = append(places, settings.Place{Host: slug + ".air", Port: netfile.DefaultPort, Management: slug + ".management"})
	}
	if file.Multicast {
		warnings = append(warnings, "Docker's overlay networks cannot multicast, so the nodes use fanout")
	}
	s := stack{Image: "veilhop:" + program.Version}
	if s.Services, err = write(dir, file, places, options); err != nil {
		return nil, err
	}
	if err := os.Mkdir(filepath.Join(dir, "runs"), 0o755); err != nil {
		return nil, err
	}
	if s.User, err = settings.ContainerUser(dir); err != nil {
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
