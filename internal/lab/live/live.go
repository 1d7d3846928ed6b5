//go:build linux

package live

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"time"

	"github.com/veilhop/veilhop/internal/lab/conductor"
	"github.com/veilhop/veilhop/internal/lab/deploy"
	"github.com/veilhop/veilhop/internal/lab/docker"
	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/lab/namespaces"
	"github.com/veilhop/veilhop/internal/lab/process"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/node/peer"
	"github.com/veilhop/veilhop/internal/node/settings"
	"github.com/veilhop/veilhop/internal/results/runfolder"
)

// A site is a prepared place for a run.
type site struct {
	// places is empty where the daemons run already; deployment is set instead.
	places     []settings.Place
	deployment *settings.Controller
	multicast  bool
	// launch turns a node's program and folder into a child.
	launch func(id int, program, dir string) (process.Spec, error)
	// control is the controller's socket.
	control *net.UDPConn
	// The sniffer listens at tap, or else captures on the air bridge of hub.
	tap            netip.AddrPort
	hub            *namespaces.Namespace
	snifferMetrics netip.AddrPort
}

type lab struct {
	*experiment.Experiment
	Options
	site
	fail context.CancelCauseFunc
	// cpus holds the pinned threads. Spare is where everything else runs, or empty for anywhere.
	cpus  map[topology.ID]int
	spare []int
	began time.Time
	// undo holds the steps of the clean-up, in the order of the set-up.
	undo []func() error
}

// Run runs e in its folder. What was measured is saved even if it fails.
func Run(ctx context.Context, e *experiment.Experiment, options Options) (err error) {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	l := &lab{Experiment: e, Options: options, fail: fail, began: time.Now()}
	defer func() {
		for i := len(l.undo) - 1; i >= 0; i-- {
			err = errors.Join(err, l.undo[i]())
		}
	}()
	prepare := map[string]func(context.Context) error{Loopback: l.onLoopback, Netns: l.inNamespaces, Docker: l.inContainers, Hosts: l.onHosts}[l.Net]
	for _, step := range []func(context.Context) error{l.estimate, prepare, l.configure, l.startSniffer, l.startNodes, l.conduct} {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		} else if err := step(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (l *lab) configure(ctx context.Context) (err error) {
	dir := filepath.Join(l.Dir, runfolder.DeploymentDir)
	if l.deployment == nil {
		if l.Multicast && !l.multicast {
			l.Warn("medium: multicast needs --net netns or hosts, so this run used fanout")
		}
		l.assignCPUs(allowedCPUs())
		options := settings.Options{Multicast: l.multicast, Rekey: l.Rekey, Realtime: l.Realtime, CPUs: l.cpus}
		if l.deployment, err = settings.Write(dir, l.Network, l.places, options); err != nil {
			return err
		}
	}
	var targets []string
	for _, m := range l.deployment.Nodes {
		if l.Facts.Channels[m.Name], err = peer.AwaitName(ctx, m.Channel, l.tap.Addr()); err != nil {
			return err
		}
		targets = append(targets, m.Metrics)
	}
	if err := os.Mkdir(filepath.Join(l.Dir, runfolder.LogsDir), 0o755); err != nil {
		return err
	}
	return deploy.WriteMonitoring(dir, append(targets, l.snifferMetrics.String()))
}

func (l *lab) log(name string) string { return filepath.Join(l.Dir, runfolder.LogsDir, name+".log") }

// startSniffer returns once the capture exists, which is when the sniffer listens.
func (l *lab) startSniffer(ctx context.Context) error {
	program, err := process.Find("sniffer")
	if err != nil {
		return err
	}
	out := filepath.Join(l.Dir, runfolder.CaptureFile)
	spec := process.Spec{Name: "the sniffer", Log: l.log("_sniffer"), Command: []string{
		program, "record", "--exit-with-stdin", "--out=" + out, "--metrics=" + l.snifferMetrics.String(), "--max-size=" + strconv.FormatInt(l.MaxCapture, 10),
	}}
	switch {
	case l.hub != nil && l.Record == All:
		spec.Enter, spec.Command = l.hub.Enter, append(spec.Command, "--interface="+namespaces.Air+","+namespaces.Management)
	case l.hub != nil:
		spec.Enter, spec.Command = l.hub.Enter, append(spec.Command, "--interface="+namespaces.Air, "--port="+strconv.Itoa(l.places[0].Port))
	case l.Record == All:
		spec.Command, l.tap = append(spec.Command, "--interface=lo"), netip.AddrPort{}
		for _, place := range l.places { // the host's other traffic is not ours to record
			spec.Command = append(spec.Command, fmt.Sprintf("--only=%d,%d,%d", place.Port, place.Port+settings.LinkPort, place.Port+settings.ControlPort))
		}
	default:
		spec.Command = append(spec.Command, "--listen="+l.tap.String(), "--coalesce="+strconv.FormatBool(l.LongestTick() > 0))
	}
	spec.CPUs = l.spare
	sniffer := process.Start(spec, l.fail)
	l.undo = append(l.undo, func() error { process.Stop(sniffer); return nil })
	for peer.Pause(ctx, 5*time.Millisecond) {
		if _, err := os.Stat(out); err == nil {
			return nil
		}
	}
	return context.Cause(ctx)
}

func (l *lab) startNodes(ctx context.Context) error {
	var children []*process.Child
	l.undo = append(l.undo, func() error { process.Stop(children...); return nil })
	relays, slugs := l.Relays(), settings.Slugs(l.Network)
	for id := 0; id < len(l.places) && ctx.Err() == nil; id++ {
		dir, err := filepath.Abs(settings.NodeDir(filepath.Join(l.Dir, runfolder.DeploymentDir), slugs[id]))
		if err != nil {
			return err
		}
		spec, err := l.launch(id, settings.Program(relays, topology.ID(id)), dir)
		if err != nil {
			return err
		}
		spec.Name, spec.Log, spec.Restart = l.Nodes[id].Name, l.log(slugs[id]), true
		// Only a wave of daemons starts at a time, so that those that are up keep their links.
		if wave := 2 * runtime.NumCPU(); id >= wave {
			children[id-wave].Await(ctx)
		}
		if cpu, paced := l.cpus[topology.ID(id)]; !paced {
			spec.CPUs = l.spare
		} else if relays.Has(topology.ID(id)) && l.spare != nil {
			spec.CPUs = []int{cpu} // the runtime's helper threads must not wait behind a source
		}
		children = append(children, process.Start(spec, l.fail))
	}
	return nil
}

// native runs a daemon as a plain process.
func native(_ int, program, dir string) (process.Spec, error) {
	path, err := process.Find(program)
	return process.Spec{Command: []string{path, "--exit-with-stdin", "--config=" + filepath.Join(dir, settings.NodeFile)}}, err
}

func (l *lab) listenForControl(own netip.Addr) (err error) {
	if l.control, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(own, 0))); err == nil {
		l.undo = append(l.undo, func() error { l.control.Close(); return nil }) // the fleet may have closed it
	}
	return err
}

func (l *lab) conduct(ctx context.Context) error {
	fleet, err := conductor.Connect(l.deployment, l.Network, l.control)
	if err != nil {
		return err
	}
	defer fleet.Close()
	if err := fleet.Ready(ctx, 10*time.Second+time.Duration(len(l.Nodes))*time.Second/4); err != nil {
		if ctx.Err() != nil {
			return err
		}
		return fmt.Errorf("the network did not come up: %w", err)
	}
	l.Say("%d nodes are ready (%s) after %.1f s", len(l.Nodes), l.Net, time.Since(l.began).Seconds())
	if slow := fleet.Unshielded(l.Network); len(slow) > 0 {
		l.warn(fmt.Sprintf("the host of %s is too slow to read and seal within the budgets at these rates, so arrivals may move its departures; lower the rates, or set a tick", l.List(slow)))
	}
	defer l.stepAside()()
	conductor := conductor.Conductor{Experiment: l.Experiment, Fleet: fleet, Net: l.Net, Tap: l.tap, Begun: l.Begun}
	return conductor.Conduct(ctx)
}

// Clean removes the namespaces, containers, networks and images of runs that
// have ended, and returns their names. Runs that still go on are left alone.
func Clean() ([]string, error) {
	removed, err := namespaces.Clean()
	if docker.Available() != nil {
		return removed, err
	}
	more, dockerErr := docker.Clean()
	return append(removed, more...), errors.Join(err, dockerErr)
}
