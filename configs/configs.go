// Package configs holds the example networks, so that an installed veilhop can
// write them from any folder. It is not a public interface.
package configs

import "embed"

// Examples holds NAME.yaml for each example.
//
//go:embed *.yaml
var Examples embed.FS
