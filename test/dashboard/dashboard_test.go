package dashboard

import (
	"bytes"
	"flag"
	"os"
	"testing"
)

var update = flag.Bool("update", false, "rewrite the stored dashboard")

func TestStoredDashboardIsCurrent(t *testing.T) {
	const stored = "../../configs/grafana/dashboards/veilhop.json"
	want, err := Render()
	if err == nil && *update {
		err = os.WriteFile(stored, want, 0o644)
	}
	if err != nil {
		t.Fatal(err)
	}
	if got, err := os.ReadFile(stored); !bytes.Equal(got, want) {
		t.Errorf("the stored dashboard differs (%v); run go generate ./configs", err)
	}
}
