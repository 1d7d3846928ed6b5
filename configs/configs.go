// Package configs holds the example networks, so that an installed veilhop can
// write them from any folder. It is not a public interface.
package configs

import "embed"

// Examples holds NAME.yaml for each example.
//
//go:embed *.yaml
var Examples embed.FS

// Monitoring holds the files for Prometheus and Grafana.
//
//go:generate go test ../test/dashboard -update
//go:embed prometheus grafana
var Monitoring embed.FS
