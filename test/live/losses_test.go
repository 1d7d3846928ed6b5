//go:build linux

package live

import (
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/veilhop/veilhop/internal/lab/namespaces"
	"github.com/veilhop/veilhop/test/harness"
)

func TestSlowMulticastFromASecondAddress(t *testing.T) {
	harness.Need(t, "root", "ip (iproute2)")
	h := startHosts(t, single+"medium: multicast\n")
	own := h.net.Nodes[0].Air.String() + "/16"
	h.daemons["b"].Stop()
	h.in("b", "sh", "-c", fmt.Sprintf("ip address del %s dev air && ip address add 10.76.200.1/16 dev air && ip address add %[1]s dev air", own)).Succeed()
	h.daemon("b").Await("started")
	harness.Near(t, "the loss", h.run("--duration=2s").Finish().Flows[0].Loss, 0.2, 0.07)
}

func TestSlowLossBehindAShaperIsNamed(t *testing.T) {
	harness.Need(t, "root", "ip (iproute2)")
	h := startHosts(t, single)
	if s := h.run("--duration=1s").Finish(); strings.Contains(fmt.Sprint(s.Warnings), "never reached") {
		t.Errorf("control: %q", s.Warnings)
	}
	harness.Do(t, "tc", "-netns", h.net.Hub.Name, "qdisc", "add", "dev", h.net.Nodes[1].Port("air"), "root", "tbf", "rate", "4mbit", "burst", "4k", "latency", "5ms")
	h.run("--duration=2s").Await("of the cells of B never reached D: the network dropped them")
}

// capSending gives a process's sockets the send buffer of a host with the usual wmem_max.
func capSending(t *testing.T, pid int) {
	process, err := unix.PidfdOpen(pid, 0)
	harness.Must(t, err)
	defer unix.Close(process)
	for number := range 64 {
		if fd, err := unix.PidfdGetfd(process, number, 0); err == nil {
			_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, 212_992/2) // not every file is a socket
			unix.Close(fd)
		}
	}
}

func TestSlowADeadNeighbourHurtsNoLiveOne(t *testing.T) {
	harness.Need(t, "root", "ip (iproute2)")
	h := startHosts(t, strings.Replace(single, "B: [D]", "B: [X, Y, Z, D]", 1))
	run := h.run("--duration=4s")
	capSending(t, h.daemons["b"].Process.Pid)
	for i, slug := range []string{"x", "y", "z"} {
		h.in(slug, "ip", "link", "set", "air", "down").Succeed()
		h.in("b", "ip", "neighbour", "delete", h.net.Nodes[3+i].Air.String(), "dev", "air").Succeed()
	}
	harness.Eventually(t, 2*time.Second, "cells to wait for ARP", func() bool {
		return strings.Count(h.in("b", "ip", "neighbour").Succeed(), "INCOMPLETE") == 3
	})
	harness.Near(t, "the loss", run.Finish().Flows[0].Loss, 0.2, 0.06)
}

func TestATunnelSaysWhoDoesNotAnswer(t *testing.T) {
	run, listen, deliver, _ := startTunnel(t)
	client, buffer := harness.Socket(t, harness.FreeAddress(t)), make([]byte, 100)
	send := func() {
		for range 20 {
			_, err := client.WriteToUDPAddrPort([]byte("hello"), listen)
			harness.Must(t, err)
			time.Sleep(20 * time.Millisecond)
		}
	}
	send()
	server, other := harness.Socket(t, deliver), harness.Socket(t, harness.FreeAddress(t))
	send()
	harness.Must(t, server.SetReadDeadline(time.Now().Add(2*time.Second)))
	_, asker, err := server.ReadFromUDPAddrPort(buffer)
	harness.Must(t, err)
	_, err = other.WriteToUDPAddrPort(buffer, asker)
	harness.Must(t, err)
	send()
	s := run.Interrupt()
	if warnings := fmt.Sprint(s.Warnings); s.Flows[0].Stream.Unheard < 5 || s.Flows[1].Stream.Strays != 1 || !strings.Contains(warnings, "nobody listened at "+deliver.String()) || !strings.Contains(warnings, other.LocalAddr().String()) {
		t.Errorf("%+v, %+v, %s", s.Flows[0].Stream, s.Flows[1].Stream, warnings)
	}
}

func TestRepliesComeFromTheAddressThatWasAsked(t *testing.T) {
	harness.Need(t, "root") // the wildcard is opened in a namespace only
	run := harness.StartRun(t, `{rate: 1000, deadline: 10ms, links: {S: [D], D: [S]}, sessions: [{paths: [{path: [S, D], listen: "0.0.0.0:9000", deliver: "127.0.0.1:9001"}, [D, S]]}]}`, "--forever", "--net=netns")
	prefix := regexp.MustCompile(`namespace (\S+)_hub`).FindStringSubmatch(run.Output())[1]
	var client, server *net.UDPConn
	harness.Must(t, namespaces.Namespace{Name: prefix + "s"}.Do(func() (err error) {
		client, err = net.DialUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}, &net.UDPAddr{IP: net.IPv4(127, 0, 0, 5), Port: 9000})
		return err
	}))
	defer client.Close()
	harness.Must(t, namespaces.Namespace{Name: prefix + "d"}.Do(func() (err error) {
		server, err = net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 9001})
		return err
	}))
	defer server.Close()
	buffer, limit := make([]byte, 10), time.Now().Add(5*time.Second)
	harness.Must(t, errors.Join(client.SetDeadline(limit), server.SetDeadline(limit)))
	_, err := client.Write(buffer)
	harness.Must(t, err)
	_, asker, err := server.ReadFrom(buffer)
	harness.Must(t, err)
	_, err = server.WriteTo(buffer, asker)
	harness.Must(t, err)
	_, err = client.Read(buffer) // which takes only what comes from 127.0.0.5
	harness.Must(t, err)
}

func TestTheSnifferNoticesThatItsInterfaceIsGone(t *testing.T) {
	harness.Need(t, "root", "ip (iproute2)")
	h := startHosts(t, single)
	sniffer := h.in("d", "sniffer", "record", "--interface=air", "--out", filepath.Join(t.TempDir(), "c.pcapng")).Await("started")
	h.in("d", "ip", "link", "delete", "air").Succeed()
	sniffer.Fail("the interface air")
}

func TestSlowMoreGroupsThanLinuxAllowsByDefault(t *testing.T) {
	harness.Need(t, "root")
	network := "rate: 200\ndeadline: 40ms\nmedium: multicast\nsessions: [{paths: [[S, D]]}]\nlinks:\n  S: [D]\n"
	for i := range 22 {
		network += fmt.Sprintf("  X%d: [D]\n", i)
	}
	if s := harness.StartRun(t, network, "--net=netns", "--duration=1s").Finish(); s.Flows[0].Loss > 0.05 {
		t.Errorf("%+v", s.Flows)
	}
}
