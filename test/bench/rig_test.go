//go:build linux

// Package bench measures the real programs. Every benchmark takes its own time,
// so run each once: -benchtime 1x.
package bench

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/veilhop/veilhop/internal/model/match"
	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/node/control"
	"github.com/veilhop/veilhop/internal/node/linkkey"
	"github.com/veilhop/veilhop/internal/node/medium"
	"github.com/veilhop/veilhop/internal/node/peer"
	"github.com/veilhop/veilhop/internal/node/settings"
	"github.com/veilhop/veilhop/pkg/wire"
	"github.com/veilhop/veilhop/test/harness"
	"github.com/veilhop/veilhop/test/networks"
)

func TestMain(m *testing.M) {
	os.Exit(harness.Main(m, map[string]func([]string) error{"forwarder": forwarder, "bare link": bareLink, "client": client, "server": server}))
}

// The load comes from one CPU, and what is measured runs on the other.
const loadCPU, relayCPU = 0, 1

// onCPU runs f on a thread of its own that is pinned.
func onCPU(cpu int, f func()) {
	var done sync.WaitGroup
	done.Go(func() {
		runtime.LockOSThread()
		var set unix.CPUSet
		set.Set(cpu)
		_ = unix.SchedSetaffinity(0, &set) // without it the figures are only noisier
		f()
	})
	done.Wait()
}

// cpuTime adds up the threads of a process.
func cpuTime(pid int) (total time.Duration) {
	files, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", pid))
	for _, file := range files {
		var spent time.Duration
		data, _ := os.ReadFile(file)
		_, _ = fmt.Sscan(string(data), &spent) // a thread that has ended counts as zero
		total += spent
	}
	return total
}

// listen opens a socket on a free loopback port until the benchmark ends.
func listen(b *testing.B) *medium.Socket {
	socket, err := medium.Listen(harness.FreeAddress(b))
	harness.Must(b, err)
	b.Cleanup(socket.Close)
	return socket
}

// A rig is one real relayd. The benchmark plays its controller, its source and
// its neighbours, so that nothing else takes the relay's CPU.
type rig struct {
	*testing.B
	relay   *harness.Process
	config  *settings.Node
	source  *medium.Socket
	link    *linkkey.Out
	sinks   []*medium.Socket
	ask     func(control.Request) *control.Reply
	session uint32
	counter uint64
	flows   int
	// heard is the first neighbour's end of its link.
	heard    *linkkey.In
	periodic bool
}

func newRig(b *testing.B, neighbours int, rekey time.Duration) *rig {
	var names []string
	for i := range neighbours {
		names = append(names, fmt.Sprintf("D%02d", i))
	}
	network := networks.Parse(b, fmt.Sprintf("rate: 1\ndeadline: 1s\nlinks: {S: [B], B: [%s]}\nsessions: [{paths: [[S, B, D00]]}]", strings.Join(names, ", "))).Network
	r, dir := &rig{B: b}, b.TempDir()
	var places []settings.Place
	var sockets []*medium.Socket
	for id := range network.Nodes {
		addr := harness.FreeAddress(b)
		places = append(places, settings.Place{Host: "127.0.0.1", Port: int(addr.Port())})
		socket, err := medium.Listen(addr)
		harness.Must(b, err)
		if sockets = append(sockets, socket); id > 0 {
			b.Cleanup(socket.Close)
		}
	}
	sockets[0].Close() // B's, which was only held
	r.sinks, r.source = sockets[1:len(sockets)-1], sockets[len(sockets)-1]
	deployment, err := settings.Write(dir, network, places, settings.Options{Rekey: rekey, CPUs: map[topology.ID]int{0: relayCPU}})
	harness.Must(b, err)
	for id, slug := range settings.Slugs(network) {
		path := filepath.Join(settings.NodeDir(dir, slug), settings.NodeFile)
		node, err := settings.LoadNode(path)
		harness.Must(b, err)
		if id == 0 {
			r.config, r.relay = node, harness.Start(b, "relayd", "--config", path).Await("started")
		} else if links := r.play(node); len(links.Out) > 0 {
			r.link = links.Out[0]
		} else if id == 1 {
			r.heard = links.In[0]
		}
	}
	r.connect(deployment, control.SizesFor(networks.Parse(b, networks.WideSwitch(3)).Network))
	harness.Eventually(b, 10*time.Second, "the links", func() bool { return r.ask(control.Request{}).Unready == "" && r.link.Up() })
	return r
}

func (r *rig) endpoint(key string, addr netip.AddrPort, protocol string) *peer.Endpoint {
	identity, err := peer.LoadIdentity(key)
	harness.Must(r, err)
	endpoint, err := peer.NewEndpoint(identity, harness.Socket(r, addr), protocol)
	harness.Must(r, err)
	r.Cleanup(endpoint.Close)
	return endpoint
}

// play keeps a neighbour's link keys.
func (r *rig) play(node *settings.Node) *linkkey.Links {
	own, links := netip.MustParseAddrPort(node.Channel), linkkey.New(node)
	endpoint := r.endpoint(node.Key, netip.AddrPortFrom(own.Addr(), own.Port()+settings.LinkPort), linkkey.Protocol)
	go func() { _ = links.Keep(r.Context(), endpoint, own.Addr(), node.Rekey, slog.New(slog.DiscardHandler)) }()
	return links
}

func (r *rig) connect(deployment *settings.Controller, sizes control.Sizes) {
	endpoint := r.endpoint(deployment.Key, netip.MustParseAddrPort("127.0.0.1:0"), control.Protocol)
	r.ask = func(request control.Request) *control.Reply {
		conn, err := endpoint.Dial(context.Background(), netip.MustParseAddrPort(r.config.Control), deployment.Nodes[0].Pin)
		harness.Must(r, err)
		defer peer.Hangup(conn)
		line, err := sizes.Open(conn)
		harness.Must(r, err)
		reply, err := line.Ask(request)
		harness.Must(r, err)
		return reply
	}
}

// become makes the relay covert at a rate, or visible if the rate is zero.
func (r *rig) become(rate float64, deadline time.Duration, flows int) {
	r.session, r.flows = r.session+1, flows
	part := &control.Part{Session: r.session, Start: time.Now(), HeardRate: max(rate, 1000), Deadline: deadline}
	route := control.Route{From: "S", Action: control.Forward, Next: control.Hop{To: "D00"}}
	if rate > 0 {
		route.Action = control.Queue
		part.Lanes = []control.Lane{{Rate: rate, Schedule: schedule.Poisson, Policy: match.Strict(deadline), Dummies: []control.Hop{route.Next}, Shares: []float64{1}}}
	}
	if r.periodic {
		part.Lanes[0].Schedule = schedule.Periodic
	}
	for range flows {
		part.Routes = append(part.Routes, route)
	}
	if reply := r.ask(control.Request{Part: part}); reply.Error != "" {
		r.Fatal(reply.Error)
	}
	time.Sleep(100 * time.Millisecond)
}

// send sends sealed cells to the relay, in batches of those that are due.
func (r *rig) send(rate float64, duration time.Duration) {
	var body wire.Body
	load(r.source, netip.MustParseAddrPort(r.config.Channel), rate, duration, func(cell *wire.Cell) {
		r.counter++
		_ = r.link.Sending.Load().Sealer.Seal(cell, r.counter, wire.Header{Label: uint16(r.counter % uint64(r.flows)), Session: r.session}, &body)
	})
}

// load sends a Poisson stream. It falls behind if the rate is more than it can send.
func load(from *medium.Socket, to netip.AddrPort, rate float64, duration time.Duration, fill func(*wire.Cell)) {
	onCPU(loadCPU, func() {
		var cells [32]wire.Cell
		writer, epochs := medium.NewWriter(len(cells)), schedule.New(schedule.Poisson, rate, 0, rand.New(rand.NewPCG(rand.Uint64(), 0)))
		for start, now := time.Now(), time.Duration(0); now < duration; now = time.Since(start) {
			if wait := epochs.Epoch() - now; wait > 200*time.Microsecond {
				_ = unix.Nanosleep(new(unix.NsecToTimespec(int64(wait-150*time.Microsecond))), nil)
			}
			for i := 0; i < len(cells) && epochs.Epoch() <= now; i++ {
				epochs.Advance()
				fill(&cells[i])
				writer.Add(cells[i][:], to)
			}
			writer.Flush(from)
		}
	})
}

// A sample is what the relay did during some work.
type sample struct {
	tally.Tally
	elapsed, cpu time.Duration
}

func (r *rig) measure(work func()) (s sample) {
	before := r.ask(control.Request{Report: true}).Report.Tally
	start, cpu := time.Now(), cpuTime(r.relay.Process.Pid)
	work()
	s.elapsed, s.cpu = time.Since(start), cpuTime(r.relay.Process.Pid)-cpu
	s.AddSince(&before, &r.ask(control.Request{Report: true}).Report.Tally)
	return s
}

func (s *sample) rate() float64 { return float64(s.Sent()) / s.elapsed.Seconds() }

// perCell is in microseconds of CPU.
func (s *sample) perCell() float64 { return float64(s.cpu.Microseconds()) / float64(s.Sent()) }

// loss counts every cell that did not come out, whatever the cause.

func (r *rig) mebibytes() float64 { return resident(r.relay.Process.Pid) }

// resident returns the memory of a process in MiB, or zero if it has ended.
func resident(pid int) float64 {
	var size, pages float64
	data, _ := os.ReadFile(fmt.Sprintf("/proc/%d/statm", pid))
	_, _ = fmt.Sscan(string(data), &size, &pages)
	return pages * float64(os.Getpagesize()) / (1 << 20)
}

// eachRelease measures these programs, and then those beside the veilhop that VEILHOP_BASELINE names.
// Release is the prefix of a command that selects them.
func eachRelease(b *testing.B, measure func(b *testing.B, release []string)) {
	b.Run("this", func(b *testing.B) { measure(b, nil) })
	if baseline := os.Getenv("VEILHOP_BASELINE"); baseline != "" {
		b.Run("baseline", func(b *testing.B) {
			measure(b, []string{"env", "PATH=" + filepath.Dir(baseline) + ":" + os.Getenv("PATH")})
		})
	}
}
