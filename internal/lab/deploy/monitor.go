package deploy

import (
	"encoding/json"
	"os"
	"path/filepath"

	"github.com/veilhop/veilhop/configs"
)

// WriteMonitoring adds the folders prometheus and grafana to dir. Targets are host:port.
func WriteMonitoring(dir string, targets []string) error {
	if err := os.CopyFS(dir, configs.Monitoring); err != nil {
		return err
	}
	type group struct {
		Targets []string `json:"targets"`
	}
	data, err := json.MarshalIndent([]group{{targets}}, "", "  ")
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(dir, "prometheus", "targets.json"), append(data, '\n'), 0o644)
}
