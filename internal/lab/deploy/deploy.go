// Package deploy writes the files that run a network under Docker Compose, Docker
// Swarm or systemd. Nodes appear in units and Compose files only by their slugs,
// so no name needs escaping there.
package deploy

import (
	"bytes"
	"embed"
	"os"
	"path/filepath"
	"text/template"

	"github.com/veilhop/veilhop/internal/files/netfile"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/node/settings"
	"github.com/veilhop/veilhop/internal/results/runfolder"
)

//go:embed templates
var templateFiles embed.FS

var templates = template.Must(template.ParseFS(templateFiles, "templates/*"))

// A service is one node's daemon.
type service struct {
	Slug, Program string
	Realtime      bool
}

// write stores what both targets share, and returns the services.
func write(dir string, file *netfile.File, places []settings.Place, options settings.Options, targets ...string) ([]service, error) {
	if err := runfolder.Claim(dir, file); err != nil {
		return nil, err
	}
	deployment, err := settings.Write(dir, file.Network, places, options)
	if err != nil {
		return nil, err
	}
	var services []service
	relays := file.Relays()
	for id, slug := range settings.Slugs(file.Network) {
		services = append(services, service{slug, settings.Program(relays, topology.ID(id)), options.Realtime})
		targets = append(targets, deployment.Nodes[id].Metrics)
	}
	return services, WriteMonitoring(dir, targets)
}

func render[T any](path, name string, data T) error {
	var b bytes.Buffer
	if err := templates.ExecuteTemplate(&b, name, data); err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	return os.WriteFile(path, b.Bytes(), 0o644)
}
