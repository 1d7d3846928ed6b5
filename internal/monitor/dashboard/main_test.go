package main

import (
	"bytes"
	"testing"

	"github.com/veilhop/veilhop/configs"
)

func TestStoredDashboardIsCurrent(t *testing.T) {
	want, err := render()
	if err != nil {
		t.Fatal(err)
	}
	if got, err := configs.Monitoring.ReadFile("grafana/dashboards/veilhop.json"); !bytes.Equal(got, want) {
		t.Errorf("the stored dashboard differs (%v); run go generate ./configs", err)
	}
}
