//go:build linux

package bench

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/planner/optimize"
	"github.com/veilhop/veilhop/test/harness"
	"github.com/veilhop/veilhop/test/networks"
)

// meshToPlan returns a mesh with one flow, or else the graph that VEILHOP_GRAPH names.
func meshToPlan(b *testing.B, anonymity string) string {
	graph := os.Getenv("VEILHOP_GRAPH")
	if graph == "" {
		return networks.Mesh(24, 200, "20ms", "cover: auto", "anonymity: "+anonymity)
	}
	return harness.Do(b, "sh", "-c", `veilhop import "$0" --anonymity "$1" 2>/dev/null`, graph, anonymity)
}

// plansToCompare returns networks by name: the switch, and meshes.
func plansToCompare(b *testing.B) [][2]string {
	plans := [][2]string{{"switch", networks.Switch("anonymity: 0.8")}, {"alpha=0.6", meshToPlan(b, "0.6")}, {"alpha=0.8", meshToPlan(b, "0.8")}}
	for _, flows := range []int{5, 20, 50} {
		plans = append(plans, [2]string{fmt.Sprint("flows=", flows), strings.Replace(meshToPlan(b, "0.9"), "pairs: 1", fmt.Sprint("pairs: ", flows), 1)})
	}
	return plans
}

// planWith returns what a veilhop plans, and the processor time that it takes.
func planWith(b *testing.B, program, file string, flags ...string) (point optimize.Point, spent time.Duration) {
	command := exec.CommandContext(b.Context(), program, append([]string{"plan", file, "--json"}, flags...)...)
	output, err := command.Output()
	harness.Must(b, err)
	harness.Must(b, json.Unmarshal(output, &point))
	return point, command.ProcessState.UserTime() + command.ProcessState.SystemTime()
}

// BenchmarkPlanning gives the processor time and the price of several plans. With VEILHOP_BASELINE it
// gives that veilhop's too, and fails if a price is higher by more than the plans can be sure of.
func BenchmarkPlanning(b *testing.B) {
	for _, network := range plansToCompare(b) {
		b.Run(network[0], func(b *testing.B) {
			file := harness.File(b, network[1])
			point, spent := planWith(b, "veilhop", file)
			b.ReportMetric(spent.Seconds(), "cpu-s")
			b.ReportMetric(point.Price, "price")
			baseline := os.Getenv("VEILHOP_BASELINE")
			if baseline == "" {
				return
			}
			before, spentBefore := planWith(b, baseline, file)
			b.ReportMetric(spentBefore.Seconds(), "baseline-cpu-s")
			b.ReportMetric(before.Price, "baseline-price")
			if point.Price > (1+optimize.ProvenWithin)*before.Price {
				b.Errorf("the price is %.4f, and the baseline's %.4f", point.Price, before.Price)
			}
		})
	}
}
