//go:build linux

package live

import (
	"maps"
	"math/rand/v2"
	"runtime"
	"runtime/debug"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/veilhop/veilhop/internal/lab/process"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/program"
)

// allowedCPUs is in random order, so that two runs on a large host seldom meet.
func allowedCPUs() []int {
	var set unix.CPUSet
	var cpus []int
	_ = unix.SchedGetaffinity(0, &set) // a failure leaves the set empty, and nothing pinned
	for cpu := 0; len(cpus) < set.Count(); cpu++ {
		if set.IsSet(cpu) {
			cpus = append(cpus, cpu)
		}
	}
	rand.Shuffle(len(cpus), func(i, j int) { cpus[i], cpus[j] = cpus[j], cpus[i] })
	return cpus
}

// assignCPUs keeps relays and sources apart where it can. Two paced threads on one
// CPU delay each other's epochs, which the eavesdropper sees; and the kernel often
// puts them together even beside an idle CPU.
func (l *lab) assignCPUs(cpus []int) {
	relays := l.Relays().Members()
	enough := len(relays) < len(cpus)
	if len(cpus) == 0 || l.Pin == nil && !enough || l.Pin != nil && !*l.Pin {
		return
	}
	assigned := map[topology.ID]int{}
	for i, id := range relays {
		assigned[id] = cpus[i%len(cpus)]
	}
	if enough {
		cpus = cpus[len(relays):]
	}
	for id, node := range l.Nodes {
		if _, done := assigned[topology.ID(id)]; !done && len(node.Neighbours) > 0 {
			assigned[topology.ID(id)] = cpus[len(assigned)%len(cpus)]
		}
	}
	// The sniffer and the destinations get the CPUs that no paced thread has, or else the sources'.
	if l.cpus = assigned; enough {
		taken := slices.Collect(maps.Values(assigned))
		if l.spare = slices.DeleteFunc(slices.Clone(cpus), func(cpu int) bool { return slices.Contains(taken, cpu) }); len(l.spare) == 0 {
			l.spare = cpus
		}
	}
}

// stepAside keeps the controller itself to the spare CPUs until restore is called. It also
// spaces its garbage collections, each of which walks the whole plan.
func (l *lab) stepAside() (restore func()) {
	debug.FreeOSMemory() // or the runtime would hand back the planner's during the first sessions
	const room = 128 << 20
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	percent, limit := debug.SetGCPercent(-1), debug.SetMemoryLimit(int64(2*(memory.Sys-memory.HeapReleased))+room)
	collect := func() {
		debug.SetGCPercent(percent)
		debug.SetMemoryLimit(limit)
	}
	if len(l.spare) == 0 {
		return collect
	}
	confine := func(cpus []int) {
		for _, thread := range program.Threads() {
			_ = process.Confine(thread, cpus) // a thread may have ended
		}
	}
	all, processors := allowedCPUs(), runtime.GOMAXPROCS(0)
	runtime.GOMAXPROCS(processors) // which would follow the CPUs
	confine(l.spare)
	return func() {
		confine(all)
		collect()
	}
}
