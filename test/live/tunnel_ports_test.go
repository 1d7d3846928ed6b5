//go:build linux

package live

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/test/harness"
)

// sharedPort has a tunnel from A in one session, and from B in the other. Each has its own server.
func sharedPort(protocol string, listen netip.AddrPort, servers map[string]netip.AddrPort) string {
	network := "rate: 1000\ndeadline: 100ms\ntwo_way: true\nlinks: {A: [R], B: [R], R: [X]}\nnodes: {R: {rate: 4000}}\ncovert: all\ncover: all\nfec: off\nsessions:\n"
	for _, source := range []string{"A", "B"} {
		network += fmt.Sprintf("  - {replies: true, paths: [{path: [%s, R, X], listen: %q, deliver: %q, protocol: %s}]}\n", source, listen, servers[source], protocol)
	}
	return network
}

// sources returns that of each session of a finished run, and requires that it changed in both directions.
func sources(t *testing.T, run *harness.Run) (names []string) {
	truth, err := runfolder.Read[runfolder.Truth](run.Dir, runfolder.TruthFile)
	harness.Must(t, err)
	for _, session := range truth.Sessions {
		names = append(names, session.Paths[0][0])
	}
	if order := strings.Join(names, ""); !strings.Contains(order, "AB") || !strings.Contains(order, "BA") {
		t.Fatalf("the sessions are %s; choose another seed", order)
	}
	return names
}

func TestAPortFollowsTheSessionFromDaemonToDaemon(t *testing.T) {
	const slack = 100 * time.Millisecond // for a daemon that the host holds up
	listen, servers := harness.FreeAddress(t), map[string]netip.AddrPort{"A": harness.FreeAddress(t), "B": harness.FreeAddress(t)}
	p := newProbe(t, servers["A"], servers["B"])
	p.send(listen, 100, time.Millisecond)
	run := harness.StartRun(t, sharedPort("udp", listen, servers), "--sessions=3", "--duration=400ms", "--seed=1")
	s := run.Finish()
	all, names, times := p.stop(), sources(t, run), sessionTimes(t, run)
	if i := slices.IndexFunc(s.Warnings, func(w string) bool { return strings.Contains(w, "tunnel was closed") }); i >= 0 {
		t.Error(s.Warnings[i])
	}
	if early := all.sentBetween(time.Time{}, times[0].Start.Add(-slack)); slices.ContainsFunc(early, func(d probed) bool { return d.server.IsValid() }) {
		t.Error("a daemon took a datagram before its session")
	}
	for i, session := range times {
		during := all.sentBetween(session.Start.Add(slack), session.End.Add(-slack))
		loss, _ := during.figures()
		astray := slices.ContainsFunc(during, func(d probed) bool { return d.server.IsValid() && d.server != servers[names[i]] })
		if astray || !(loss < 0.5) {
			t.Errorf("session %d, from %s: the loss is %.2f, and some took the other path: %v", i+1, names[i], loss, astray)
		}
	}
	loss, _ := all.sentBetween(times[0].Start, times[len(times)-1].End).figures()
	t.Logf("%v lost %.2f %% of all datagrams", names, 100*loss)
}

func TestAPortOfAnotherProgramIsRefusedBeforeAnySession(t *testing.T) {
	listen := harness.FreeAddress(t)
	harness.Socket(t, listen)
	// Only a session that will hardly be drawn needs it.
	network := fmt.Sprintf("rate: 100\ndeadline: 1s\nlinks: {A: [X], B: [X]}\nfec: off\nsessions:\n  - {weight: 1000000, paths: [[A, X]]}\n  - paths: [{path: [B, X], listen: %q, deliver: %q}]\n", listen, harness.FreeAddress(t))
	run := harness.Start(t, "veilhop", "run", harness.File(t, network), "--out", filepath.Join(t.TempDir(), "run"))
	run.Fail("B refused", fmt.Sprintf("port %d on 127.0.0.1 is in use", listen.Port()))
	if strings.Contains(run.Output(), "session 1") {
		t.Error(run.Output())
	}
}

// serveTCP answers each connection with the same bytes, until the test ends.
func serveTCP(t *testing.T, address netip.AddrPort, answer []byte) {
	listener, err := net.Listen("tcp", address.String())
	harness.Must(t, err)
	t.Cleanup(func() { listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			_, _ = conn.Write(answer) // the client sees any failure
			conn.Close()
		}
	}()
}

func fetchTCP(address netip.AddrPort, timeout time.Duration) ([]byte, error) {
	conn, err := net.DialTimeout("tcp", address.String(), timeout)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	if err := conn.SetDeadline(time.Now().Add(timeout)); err != nil {
		return nil, err
	}
	return io.ReadAll(conn)
}

func TestSlowATCPPortFollowsTheSession(t *testing.T) {
	listen, servers := harness.FreeAddress(t), map[string]netip.AddrPort{"A": harness.FreeAddress(t), "B": harness.FreeAddress(t)}
	for name, address := range servers {
		serveTCP(t, address, []byte(name))
	}
	run := harness.StartRun(t, sharedPort("tcp", listen, servers), "--sessions=3", "--duration=1s", "--seed=1")
	var answers []string
	for !run.Ended() {
		answer, err := fetchTCP(listen, time.Second)
		if err == nil {
			answers = append(answers, string(answer))
		}
		time.Sleep(10 * time.Millisecond)
	}
	run.Finish()
	if got, want := slices.Compact(answers), slices.Compact(sources(t, run)); !slices.Equal(got, want) {
		t.Errorf("the servers %q answered in the sessions from %q", got, want)
	}
}

func TestSlowAConnectionOutlastsChangesOfSession(t *testing.T) {
	listen, deliver, content := harness.FreeAddress(t), harness.FreeAddress(t), make([]byte, 2e6)
	rand.Read(content)
	serveTCP(t, deliver, content)
	network := fmt.Sprintf("rate: 1000\ndeadline: 50ms\ntwo_way: true\nlinks: {S: [B], B: [D]}\nnodes: {B: {rate: 3000}}\ncovert: [B]\n"+
		"sessions: [{replies: true, paths: [{path: [S, B, D], listen: %q, deliver: %q, protocol: tcp}]}]\n", listen, deliver)
	run := harness.StartRun(t, network, "--sessions=1000", "--duration=700ms")
	got, err := fetchTCP(listen, time.Minute)
	if err != nil || !bytes.Equal(got, content) {
		t.Errorf("%d of %d bytes: %v", len(got), len(content), err)
	}
	client := run.Node("s").Metrics
	harness.Eventually(t, 5*time.Second, "a count of the connection's bytes, and not of QUIC's", func() bool {
		return harness.Scrape(client).Sum("veilhop_delivered_bytes_total") == float64(len(content))
	})
	if run.Interrupt(); len(sessionTimes(t, run)) < 3 {
		t.Error("the session hardly changed")
	}
}
