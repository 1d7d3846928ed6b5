//go:build linux

package live

import (
	"context"
	"fmt"
	"math"
	"net"
	"runtime"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/pkg/wire"
)

// What a node costs, in seconds of CPU, on a host where a datagram over loopback
// costs referenceCopy. The figures come from the benchmarks.
const (
	referenceCopy = 6e-6
	copyCost      = 4.5e-6 // to send a datagram and to receive it, in a batch
	idleCost      = 0.0025 // a second
	wakeCost      = 30e-6  // to wake, drain and spin for one send
	parkCost      = 200e-6 // more, after a gap of over parkAfter seconds
	parkAfter     = 0.008
	sealCost      = 1.6e-6 // a cell
	openCost      = 1.3e-6 // a cell, at each neighbour
	// usable is the part of the cores at which epochs begin to be skipped.
	usable = 0.9
)

// A load is a network's demand on one host.
type load struct {
	network *topology.Network
	// onAir is the planned cells per second of all nodes.
	onAir float64
	// slowness is this host's cost over the reference's.
	slowness, cores float64
}

// need returns the cores that the network takes with its rates scaled, and with a tick
// instead of its own if that is not zero. Paced is the most that one thread takes.
func (l load) need(scale float64, tick time.Duration) (total, paced float64) {
	senders, caps := l.network.Transmitters().Members(), 0.0
	for _, id := range senders {
		caps += l.network.Nodes[id].Rate
	}
	busy := min(l.onAir/caps, 1)
	for _, id := range senders {
		node := &l.network.Nodes[id]
		rate, copies := scale*node.Rate, float64(len(node.Neighbours))
		sends := rate
		if grid := max(tick, node.Tick).Seconds(); grid > 0 {
			sends = -math.Expm1(-rate*grid) / grid
		}
		work := l.slowness * (sends*(copies+1)*copyCost + rate*(sealCost+copies*openCost) + sends*math.Exp(-sends*parkAfter)*parkCost)
		// Waking costs only the time that the work leaves over.
		total, paced = total+busy*(work+max(1-work, 0)*-math.Expm1(-sends*wakeCost)), max(paced, work)
	}
	return total + l.slowness*idleCost*float64(len(l.network.Nodes)), paced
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
	text := fmt.Sprintf("this host is unlikely to carry the network, which needs about %.1f of its %.0f cores", total, l.cores)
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
	if advice := (load{l.Network, l.Planned().Details.OnAir, slowness(), float64(runtime.GOMAXPROCS(0))}).advice(); advice != "" {
		l.Say("warning: %s", advice)
		l.Warn("%s", advice)
	}
	return nil
}

// slowness times a few datagrams to this process itself. It is 1 if that fails.
func slowness() float64 {
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return 1
	}
	defer conn.Close()
	cell, took := make([]byte, wire.CellSize), make([]time.Duration, 500)
	err = conn.SetDeadline(time.Now().Add(time.Second))
	for i := 0; i < len(took) && err == nil; i++ {
		began := time.Now()
		if _, err = conn.WriteTo(cell, conn.LocalAddr()); err == nil {
			_, err = conn.Read(cell)
		}
		took[i] = time.Since(began)
	}
	if slices.Sort(took); err != nil {
		return 1
	}
	return took[len(took)/10].Seconds() / referenceCopy
}
