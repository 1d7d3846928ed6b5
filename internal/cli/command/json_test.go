package command

import (
	"fmt"
	"strings"
	"testing"

	"github.com/veilhop/veilhop/internal/model/refusal"
	"github.com/veilhop/veilhop/internal/program"
)

func TestAWrappedRefusalKeepsItsValues(t *testing.T) {
	want := refusal.Error{Message: "too high", Key: "anonymity", Asked: refusal.Number(0.9), Nearest: refusal.Number(0.5)}
	got := refusalOf(program.BadInput(fmt.Errorf("net.yaml: %w", &want)))
	want.Message = "net.yaml: too high"
	if got != want {
		t.Errorf("got %+v", got)
	}
}

func TestAskingForJSON(t *testing.T) {
	for line, want := range map[string]bool{
		"plan --json x": true, "plan x --json=true": true, "plan x --json=false": false, "plan -- --json": false, "plan x": false,
	} {
		if asksForJSON(strings.Fields(line)) != want {
			t.Errorf("%s: want %t", line, want)
		}
	}
}
