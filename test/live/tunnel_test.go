//go:build linux

package live

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"fmt"
	"io"
	"math/big"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/quic-go/quic-go"
	"gonum.org/v1/gonum/stat"

	"github.com/veilhop/veilhop/configs"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/test/harness"
)

// startTunnel runs the two-way UDP example.
func startTunnel(t *testing.T) (run *harness.Run, listen, deliver netip.AddrPort, move func(string) string) {
	return startExample(t, "tunnel.yaml")
}

// startExample runs a tunnel on free ports, which move rewrites a text to.
func startExample(t *testing.T, name string) (run *harness.Run, listen, deliver netip.AddrPort, move func(string) string) {
	example, err := configs.Examples.ReadFile(name)
	harness.Must(t, err)
	listen, deliver = harness.FreeAddress(t), harness.FreeAddress(t)
	move = strings.NewReplacer("9000", fmt.Sprint(listen.Port()), "9001", fmt.Sprint(deliver.Port())).Replace
	return harness.StartRun(t, move(string(example)), "--forever"), listen, deliver, move
}

// recipe returns the lines of the block in docs/tunnels.md that holds the text.
func recipe(t *testing.T, text string) []string {
	page, err := os.ReadFile("../../docs/tunnels.md")
	harness.Must(t, err)
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)\n```").FindAllStringSubmatch(string(page), -1) {
		if strings.Contains(block[1], text) {
			return strings.Split(block[1], "\n")
		}
	}
	t.Fatalf("no recipe has %q", text)
	return nil
}

// follow runs a recipe in dir, and returns the last line's output and the
// process that the recipe left in the background.
func follow(t *testing.T, dir string, lines []string, move func(string) string) (output string, background *harness.Process) {
	for _, line := range lines {
		line, detached := strings.CutSuffix(move(line), " &")
		if detached {
			line = "exec " + line
		}
		command := exec.Command("sh", "-c", line)
		if command.Dir = dir; detached {
			background = harness.StartCommand(t, command)
			time.Sleep(500 * time.Millisecond)
		} else {
			output = harness.StartCommand(t, command).Succeed()
		}
	}
	return output, background
}

func TestSlowRecipes(t *testing.T) {
	for _, c := range []struct {
		program, example, want string
		needs                  []string
	}{
		{"socat", "tunnel.yaml", "hello\n", []string{"socat (socat)"}},
		{"dnsmasq", "tunnel.yaml", "192.0.2.7\n", []string{"dnsmasq (dnsmasq-base)", "dig (bind9-dnsutils)"}},
		{"curl --fail", "tunnel-tcp.yaml", "whole\n", []string{"curl (curl)", "python3 (python3)"}},
	} {
		t.Run(c.program, func(t *testing.T) {
			harness.Need(t, c.needs...)
			_, _, _, move := startExample(t, c.example)
			if got, _ := follow(t, t.TempDir(), recipe(t, c.program), move); got != c.want {
				t.Errorf("got %q, want %q", got, c.want)
			}
		})
	}
}

func TestFileRecipe(t *testing.T) {
	_, listen, _, move := startTunnel(t)
	dir := t.TempDir()
	_, receiver := follow(t, dir, recipe(t, "veilhop receive"), move)
	receiver.Succeed()
	sent, err := os.ReadFile(filepath.Join(dir, "data.bin"))
	harness.Must(t, err)
	if got, err := os.ReadFile(filepath.Join(dir, "inbox", "data.bin")); err != nil || !bytes.Equal(got, sent) {
		t.Errorf("%d of %d bytes: %v", len(got), len(sent), err)
	}
	again := harness.Start(t, "veilhop", "receive", "--listen", move("9001"), "--dir", filepath.Join(dir, "inbox")).Await("waiting")
	harness.Start(t, "veilhop", "send", filepath.Join(dir, "data.bin"), "--to", listen.String())
	again.Fail("already exists")
}

// TestSlowQUICRecipe uses the settings that docs/tunnels.md gives.
func TestSlowQUICRecipe(t *testing.T) {
	_, listen, deliver, _ := startTunnel(t)
	settings := &quic.Config{DisablePathMTUDiscovery: true, InitialStreamReceiveWindow: 128 << 10, MaxStreamReceiveWindow: 128 << 10}
	public, private, err := ed25519.GenerateKey(nil)
	harness.Must(t, err)
	template := &x509.Certificate{SerialNumber: big.NewInt(1)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	harness.Must(t, err)
	security := &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: private}}, InsecureSkipVerify: true, NextProtos: []string{"test"}}
	server, err := quic.ListenAddr(deliver.String(), security, settings)
	harness.Must(t, err)
	defer server.Close()
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	client, err := quic.Dial(ctx, harness.Socket(t, harness.FreeAddress(t)), net.UDPAddrFromAddrPort(listen), security, settings)
	harness.Must(t, err)
	defer context.AfterFunc(ctx, func() { _ = client.CloseWithError(0, "") })()
	out, err := client.OpenUniStream()
	harness.Must(t, err)
	content, start := make([]byte, 10e6), time.Now()
	rand.Read(content)
	go func() {
		_, _ = out.Write(content) // the reader sees any failure
		out.Close()
	}()
	conn, err := server.Accept(ctx)
	harness.Must(t, err)
	in, err := conn.AcceptUniStream(ctx)
	harness.Must(t, err)
	got, err := io.ReadAll(in)
	if t.Logf("10 MB in %v", time.Since(start)); err != nil || !bytes.Equal(got, content) {
		t.Errorf("%d bytes: %v", len(got), err)
	}
}

// The relay is faster than the source and its deadline is long, so no cell may be lost.
func TestDatagramsOfEverySize(t *testing.T) {
	listen, deliver := harness.FreeAddress(t), harness.FreeAddress(t)
	run := harness.StartRun(t, harness.Tunnel(listen, deliver, []string{"B"}, "rate: 1000", "nodes: {B: {rate: 2000, deadline: 1s}}", "covert: [B]", "fec: {latency: 3s}"), "--forever")
	client, server, buffer := harness.Socket(t, harness.FreeAddress(t)), harness.Socket(t, deliver), make([]byte, 1<<16)
	for _, size := range []int{0, 1, 1279, 1280, 1281, 1300, 1301, 9000, 65507} {
		datagram := make([]byte, size)
		rand.Read(datagram)
		_, err := client.WriteToUDPAddrPort(datagram, listen)
		harness.Must(t, err)
		harness.Must(t, server.SetReadDeadline(time.Now().Add(5*time.Second)))
		if n, err := server.Read(buffer); err != nil || !bytes.Equal(buffer[:n], datagram) {
			t.Fatalf("%d bytes came out as %d others: %v", size, n, err)
		}
	}
	if f := run.Interrupt().Flows[0]; f.Stream.Decoded < 60 || f.Stream.Goodput == 0 {
		t.Errorf("%+v", f.Stream)
	}
}

func TestSlowAnApplicationCannotMoveEpochs(t *testing.T) {
	const phase = 3 * time.Second
	run, listen, deliver, _ := startTunnel(t)
	client, server := harness.Socket(t, harness.FreeAddress(t)), harness.Socket(t, deliver)
	ordered := make(chan int)
	go func() {
		n, buffer := 0, make([]byte, 2000)
		for last := uint64(0); ; n++ {
			if _, err := server.Read(buffer); err != nil {
				break
			} else if number := binary.BigEndian.Uint64(buffer); number <= last {
				t.Errorf("datagram %d came after %d", number, last)
			}
			last = binary.BigEndian.Uint64(buffer)
		}
		ordered <- n
	}()
	var sent []int64
	bounds, datagram := []int64{time.Now().UnixNano()}, make([]byte, 1000)
	for _, burst := range []struct {
		size  int
		pause time.Duration
	}{{0, phase}, {20, 100 * time.Millisecond}, {4, time.Millisecond}} { // idle, bursty, saturating
		for start := time.Now(); time.Since(start) < phase; time.Sleep(burst.pause) {
			for i := range burst.size {
				if i == 0 {
					sent = append(sent, time.Now().UnixNano())
				}
				binary.BigEndian.PutUint64(datagram, binary.BigEndian.Uint64(datagram)+1)
				_, err := client.WriteToUDPAddrPort(datagram, listen)
				harness.Must(t, err)
			}
		}
		bounds = append(bounds, time.Now().UnixNano())
	}
	s := run.Interrupt()
	server.Close()
	epochs := harness.Times(t, filepath.Join(run.Dir, runfolder.CaptureFile), s.Nodes["Client"].Channel, netip.AddrPort{})
	idle := harness.Gaps(harness.Between(epochs, bounds[0], bounds[1]))
	for i, name := range []string{"bursty", "saturating"} {
		distance := stat.KolmogorovSmirnov(idle, nil, harness.Gaps(harness.Between(epochs, bounds[i+1], bounds[i+2])), nil)
		t.Logf("%s against idle: KS distance %.3f", name, distance)
		harness.Near(t, "the KS distance when "+name, distance, 0, 0.06)
	}
	sigma, _ := harness.Correlation(sent, epochs, 10*time.Millisecond)
	control, _ := harness.Correlation(sent, harness.Triggered(sent, epochs), 10*time.Millisecond)
	if t.Logf("%.1f σ, and %.1f σ for the control", sigma, control); sigma > 5 || control < 10 {
		t.Fail()
	}
	log, err := os.ReadFile(filepath.Join(run.Dir, runfolder.LogsDir, "client.log"))
	if n := <-ordered; err != nil || n < 1500 || s.Flows[0].Stream.Overrun == 0 || !strings.Contains(string(log), "outruns the lane") {
		t.Errorf("%d delivered, %+v\n%s", n, s.Flows[0].Stream, log)
	}
}
