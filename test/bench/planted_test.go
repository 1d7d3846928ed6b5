//go:build linux

package bench

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/measure"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/harness"
	"github.com/veilhop/veilhop/test/networks"
	"github.com/veilhop/veilhop/test/trials"
)

// recorded returns a live run. With VEILHOP_RUNS=DIR it is kept there under its name, and made only once.
func recorded(b *testing.B, name, network string, args ...string) *trials.Trial {
	dir := filepath.Join(cmp.Or(os.Getenv("VEILHOP_RUNS"), b.TempDir()), name)
	if _, err := os.Stat(dir); err != nil {
		harness.Do(b, "veilhop", append([]string{"run", harness.File(b, network), "--out", dir}, args...)...)
	}
	return trials.Load(b, dir)
}

func mesh(b *testing.B, number int) *trials.Trial {
	return recorded(b, fmt.Sprint("mesh", number), networks.TenNodes, "--sessions=120", "--duration=1s")
}

// BenchmarkPlantedMesh edits faults into the captures of ten live runs.
func BenchmarkPlantedMesh(b *testing.B) {
	const runs = 10
	leaks, alphas := map[string]int{}, []float64(nil)
	for number := range runs {
		r := mesh(b, number+1)
		honest := r.Judge(b)
		stated := func(i int) *trials.Trial {
			w := honest.Verdict.Sensitivity.Weakest[i]
			return r.AtRelays(b, trials.Planted(honest.Meter(), measure.Leak{Share: *w.Share, Lag: time.Duration(w.Lag * 1e9)}, 1))
		}
		for name, edited := range map[string]*trials.Trial{
			"none: as captured": r, "none: 40 µs on every link": r.Everywhere(b, trials.Delay(40*time.Microsecond)),
			"none: 3 % within 1 ms on every link": r.Everywhere(b, trials.Move(0.03, time.Millisecond)),
			"5 µs":                                r.AtRelays(b, trials.Delay(5*time.Microsecond)), "10 µs": r.AtRelays(b, trials.Delay(10*time.Microsecond)), "40 µs": r.AtRelays(b, trials.Delay(40*time.Microsecond)),
			"1 % within 50 µs": r.AtRelays(b, trials.Move(0.01, 50*time.Microsecond)), "3 % within 1 ms": r.AtRelays(b, trials.Move(0.03, time.Millisecond)),
			"the stated sensitivity at 50 µs": stated(0), "the stated sensitivity at Δ": stated(1),
		} {
			j := edited.Judge(b)
			if leaks[name] += 0; j.Verdict.Result == summary.Leak {
				leaks[name]++
			}
			if name == "40 µs" {
				alphas = append(alphas, j.Anonymity.Measured)
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(leaks)) {
		if fmt.Printf("%s: flagged in %d of %d\n", name, leaks[name], runs); strings.HasPrefix(name, "none") && leaks[name] > 0 || !strings.HasPrefix(name, "none") && 10*leaks[name] < 9*runs {
			b.Fail()
		}
	}
	if fmt.Printf("α at 40 µs: %.3f\n", alphas); slices.Max(alphas) > 0.55 {
		b.Fail()
	}
}

// BenchmarkPlantedLive plants each leak of the table ten times into one live capture for each
// schedule: of one relay, which has no contrast, and of two that take turns.
func BenchmarkPlantedLive(b *testing.B) {
	for i, kind := range trials.Schedules {
		one := recorded(b, fmt.Sprint("one", i), networks.Single(1000, "deadline: 4ms", "covert: [B]", kind), "--duration=20s")
		two := recorded(b, fmt.Sprint("two", i), networks.TwoRelays("rate: 1000", "deadline: 4ms", "covert: all", kind), "--sessions=100", "--duration=400ms")
		for name, r := range map[string]*trials.Trial{"one relay": one, "two relays": two} {
			fmt.Println(kind, "|", name, "|", trials.Plant(b, slices.Repeat([]*trials.Trial{r}, 10)))
		}
	}
}

// BenchmarkLevel draws other truths for live captures, one of which is taken while two other
// programs keep the cores busy.
func BenchmarkLevel(b *testing.B) {
	var values []float64
	for number := range 2 {
		values = append(values, mesh(b, number+1).Redrawn(b, 600)...)
	}
	fmt.Println("idle host:", trials.CheckLevel(b, values))
	busy := []*harness.Process{harness.Start(b, "timeout", "100", "sha256sum", "/dev/zero"), harness.Start(b, "timeout", "100", "sha256sum", "/dev/zero")}
	loaded := recorded(b, "mesh-load", networks.TenNodes, "--sessions=60", "--duration=1s")
	for _, program := range busy {
		program.Signal(syscall.SIGTERM)
	}
	fmt.Println("busy host:", trials.CheckLevel(b, loaded.Redrawn(b, 800)))
}
