//go:build linux

package live

import (
	"context"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"time"

	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/node/pacer"
)

// What a node costs beyond the calibration, in seconds of CPU, on a host whose cipher takes referenceCipher.
// They are fitted to the runs in docs/performance.md.
const (
	referenceCipher = 0.8e-6
	idleCost        = 0.002 // a second
	wakeCost        = 45e-6 // to wake, drain and spin for one send
	parkCost        = 75e-6 // more, after a gap of over parkAfter seconds
	parkAfter       = 0.008
	// cold is what a copy costs between processes, over its cost within one.
	cold = 1.8
	// repairPasses is the work for a cell of a stream, at both ends together, in passes of the cipher.
	repairPasses = 6
	// usable is the part of the cores at which epochs begin to be skipped.
	usable = 0.9
)

// A load is a network's demand on one host.
type load struct {
	network *spec.Network
	// onAir is the planned cells per second of all nodes, cover included. Repaired is the data that FEC codes.
	onAir, repaired float64
	costs           pacer.Costs
	cores           float64
}

// need returns the cores that the network takes with its rates scaled, and with a tick
// instead of its own if that is not zero. Paced is the most that one thread takes.
func (l load) need(scale float64, tick time.Duration) (total, paced float64) {
	senders, caps := l.network.Transmitters().Members(), 0.0
	for _, id := range senders {
		caps += l.network.Nodes[id].Rate
	}
	busy, slowness, cipher := min(l.onAir/caps, 1), l.costs.Cipher.Seconds()/referenceCipher, l.costs.Cipher.Seconds()
	copyCost := cold * (l.costs.Send + l.costs.Receive).Seconds()
	for _, id := range senders {
		node := &l.network.Nodes[id]
		rate, copies := scale*node.Rate, float64(len(node.Neighbours))
		sends := rate
		if grid := max(tick, node.Tick).Seconds(); grid > 0 {
			sends = -math.Expm1(-rate*grid) / grid
		}
		work := sends*(copies+1)*copyCost + rate*(2+1.5*copies)*cipher + slowness*sends*math.Exp(-sends*parkAfter)*parkCost
		// Waking costs only the time that the work leaves over.
		total, paced = total+busy*(work+max(1-work, 0)*-math.Expm1(-sends*wakeCost)), max(paced, work)
	}
	return total + scale*l.repaired*repairPasses*cipher + slowness*idleCost*float64(len(l.network.Nodes)), paced
}

func (l load) fits(scale float64, tick time.Duration) bool {
	total, paced := l.need(scale, tick)
	return total <= usable*l.cores && paced <= usable
}

// advice is empty if the host can carry the network.
func (l load) advice() string {
	if l.fits(1, 0) {
		return ""
	}
	total, _ := l.need(1, 0)
	text := fmt.Sprintf("this host is unlikely to carry the network, which needs about %.1f of its %.2g cores", total, l.cores)
	if !l.fits(0, 0) {
		return text + "; no rate would fit so many nodes, so spread them with --net hosts, or use veilhop simulate"
	}
	scale, fastest, shortest := 1.0, 0.0, time.Hour
	for !l.fits(scale, 0) {
		scale *= 0.9
	}
	for _, node := range l.network.Nodes {
		fastest, shortest = max(fastest, node.Rate), min(shortest, max(node.VisibleDeadline(), time.Millisecond))
	}
	unit := math.Pow(10, math.Floor(math.Log10(scale*fastest))-1)
	text += fmt.Sprintf("; rate: %g would fit", math.Floor(scale*fastest/unit)*unit)
	const mostInTick = 256
	for _, tick := range []time.Duration{500 * time.Microsecond, time.Millisecond, 2 * time.Millisecond, 5 * time.Millisecond, 10 * time.Millisecond} {
		if tick <= shortest/2 && fastest*tick.Seconds() <= mostInTick && l.fits(1, tick) {
			return fmt.Sprintf("%s, and so would tick: %v", text, tick)
		}
	}
	return text
}

// estimate warns before a run that is too much for this host.
func (l *lab) estimate(context.Context) error {
	if l.Net == Hosts {
		return nil
	}
	need := load{network: l.Network, onAir: l.Planned().Details.OnAir, cores: cores()}
	for _, flow := range l.Planned().Details.Flows {
		if flow.Code != nil {
			need.repaired += flow.Share() * flow.Sent
		}
	}
	var err error
	if need.costs, err = pacer.Calibrate(); err == nil && need.advice() != "" {
		l.warn(need.advice())
	}
	return nil
}

// warn tells the user now, and the results too.
func (l *lab) warn(text string) {
	l.Say("warning: %s", text)
	l.Warn("%s", text)
}

// cores allows for the quota of this process's control group, and of those above it.
func cores() float64 {
	least := float64(runtime.NumCPU())
	groups, _ := os.ReadFile("/proc/self/cgroup") // without it, no quota is known
	for line := range strings.Lines(string(groups)) {
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3)
		for group := fields[len(fields)-1]; len(fields) == 3; group = filepath.Dir(group) {
			var text []byte
			for _, name := range []string{"cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"} { // version 2, and then 1
				data, _ := os.ReadFile(filepath.Join("/sys/fs/cgroup", fields[1], group, name))
				text = append(text, data...)
			}
			var quota, period float64
			if _, err := fmt.Sscan(string(text), &quota, &period); err == nil && quota > 0 {
				least = min(least, quota/period)
			}
			if group == filepath.Dir(group) {
				break
			}
		}
	}
	return least
}
