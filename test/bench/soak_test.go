//go:build linux

package bench

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/veilhop/veilhop/test/harness"
	"github.com/veilhop/veilhop/test/networks"
)

// BenchmarkSoak follows the memory of three daemons through ten minutes of
// sessions, key changes and scrapes.
func BenchmarkSoak(b *testing.B) {
	run := harness.StartRun(b, networks.Single(2000, "deadline: 4ms", "covert: [B]", "fec: on"), "--sessions=302", "--duration=2s", "--rekey=2s", "--max-capture=20MB")
	slugs := []string{"s", "b", "d"}
	memory := make([][]float64, len(slugs))
	for range 600 {
		for i, slug := range slugs {
			memory[i] = append(memory[i], harness.Scrape(run.Node(slug).Metrics).Sum("process_resident_memory_bytes")/(1<<20))
		}
		time.Sleep(990 * time.Millisecond)
	}
	for i, slug := range slugs {
		fmt.Printf("%s: %.1f MiB in the second minute, %.1f in the last, at most %.1f\n", slug, median(memory[i][60:120]), median(memory[i][540:]), slices.Max(memory[i]))
	}
	run.Interrupt()
}
