//go:build linux

package live

import (
	"encoding/binary"
	"net"
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/test/harness"
)

// A probe is an ordinary client and its servers. It numbers its datagrams and keeps its own times.
type probe struct {
	t       *testing.T
	sockets []*net.UDPConn
	workers sync.WaitGroup

	mutex     sync.Mutex
	datagrams []probed
}

// A probed datagram has a zero arrival if it was lost.
type probed struct {
	sent, arrived time.Time
	server        netip.AddrPort
}

func newProbe(t *testing.T, servers ...netip.AddrPort) *probe {
	p := &probe{t: t}
	t.Cleanup(func() { p.stop() })
	for _, address := range servers {
		conn := harness.Socket(t, address)
		p.sockets = append(p.sockets, conn)
		p.workers.Go(func() { p.serve(conn, address) })
	}
	return p
}

func (p *probe) serve(conn *net.UDPConn, address netip.AddrPort) {
	buffer := make([]byte, 2000)
	for {
		_, err := conn.Read(buffer)
		if err != nil {
			return
		}
		now := time.Now()
		p.mutex.Lock()
		d := &p.datagrams[binary.BigEndian.Uint32(buffer)]
		if !d.arrived.IsZero() {
			p.t.Errorf("the datagram of %v came twice", d.sent)
		}
		d.arrived, d.server = now, address
		p.mutex.Unlock()
	}
}

// send starts the client.
func (p *probe) send(to netip.AddrPort, bytes int, every time.Duration) {
	conn, datagram := harness.Socket(p.t, harness.FreeAddress(p.t)), make([]byte, bytes)
	p.sockets = append(p.sockets, conn)
	p.workers.Go(func() {
		var err error
		for due := time.Now(); err == nil; due = due.Add(every) {
			time.Sleep(time.Until(due))
			p.mutex.Lock()
			binary.BigEndian.PutUint32(datagram, uint32(len(p.datagrams)))
			p.datagrams = append(p.datagrams, probed{sent: time.Now()})
			p.mutex.Unlock()
			_, err = conn.WriteToUDPAddrPort(datagram, to)
		}
	})
}

// stop returns all datagrams, in the order in which they were sent.
func (p *probe) stop() trace {
	for _, conn := range p.sockets {
		conn.Close()
	}
	p.workers.Wait()
	return p.datagrams
}

type trace []probed

func (all trace) sentBetween(from, until time.Time) (some trace) {
	for _, d := range all {
		if !d.sent.Before(from) && d.sent.Before(until) {
			some = append(some, d)
		}
	}
	return some
}

// figures returns the share that was lost, and the mean delay of the rest in seconds.
func (all trace) figures() (loss, meanDelay float64) {
	var arrived, waited float64
	for _, d := range all {
		if !d.arrived.IsZero() {
			arrived++
			waited += d.arrived.Sub(d.sent).Seconds()
		}
	}
	return 1 - arrived/float64(len(all)), waited / arrived
}

// sessionTimes returns when each session of a finished run took place.
func sessionTimes(t *testing.T, run *harness.Run) []public.Window {
	facts, err := runfolder.Read[public.Facts](run.Dir, runfolder.PublicFile)
	harness.Must(t, err)
	return facts.Windows
}
