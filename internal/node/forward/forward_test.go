package forward

import (
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

// simulate runs a test in virtual time.
func simulate(t *testing.T, name string, p path, test func(*testing.T, *tunnel)) {
	t.Run(name, func(t *testing.T) {
		t.Parallel()
		synctest.Test(t, func(t *testing.T) { test(t, newTunnel(t, p)) })
	})
}

func wantReset(t *testing.T, conn net.Conn) {
	t.Helper()
	_, err := io.Copy(io.Discard, conn)
	if !errors.Is(err, syscall.ECONNRESET) {
		t.Errorf("the connection ended with %v, want a reset", err)
	}
}

func wantTrouble(t *testing.T, e End, want string) {
	t.Helper()
	got := e.Trouble()
	if !strings.Contains(got, want) || (want == "" && got != "") {
		t.Errorf("the trouble is %q, want %q", got, want)
	}
}

// wantWorking checks a connection both ways, and so ends it.
func wantWorking(t *testing.T, client, server tcpConn) {
	t.Helper()
	transfer(t, client, server, []byte("request"))
	transfer(t, server, client, []byte("reply"))
}

func TestFiveMegabytesArriveWholeBothWays(t *testing.T) {
	data := noise(5_000_000)
	for _, c := range []struct{ loss, leastShare float64 }{{0, 0.9}, {0.001, 0.85}, {0.05, 0.05}, {0.2, 0.02}} {
		p := usual
		p.loss = c.loss
		simulate(t, fmt.Sprint("loss ", c.loss), p, func(t *testing.T, u *tunnel) {
			client, server := u.connect()
			start := time.Now()
			var both sync.WaitGroup
			both.Go(func() { transfer(t, client, server, data) })
			both.Go(func() { transfer(t, server, client, data) })
			both.Wait()
			share := float64(len(data)) / (time.Since(start).Seconds() * p.rate * MaxPacket)
			if share < c.leastShare {
				t.Errorf("reached %.2f of the lane's rate, want %.2f", share, c.leastShare)
			}
			for _, e := range []End{u.entrance, u.exit} {
				if e.Delivered() != uint64(len(data)) {
					t.Errorf("%T counts %d bytes, want %d", e, e.Delivered(), len(data))
				}
				wantTrouble(t, e, "")
			}
		})
	}
}

func TestConnections(t *testing.T) {
	simulate(t, "a server speaks first and closes its half", usual, func(t *testing.T, u *tunnel) {
		client, server := u.connect()
		transfer(t, server, client, []byte("220 ready"))
		transfer(t, client, server, noise(100_000))
	})
	simulate(t, "a client closes its half before it reads", usual, func(t *testing.T, u *tunnel) {
		client, server := u.connect()
		go server.Write([]byte("early")) //nolint:errcheck // a failure shows at the reader
		time.Sleep(time.Second)
		transfer(t, client, server, nil)
		got := make([]byte, 5)
		_, err := io.ReadFull(client, got)
		if err != nil || string(got) != "early" {
			t.Errorf("read %q, %v", got, err)
		}
	})
	simulate(t, "those beyond the limit wait", path{5000, 20 * time.Millisecond, 0.01}, func(t *testing.T, u *tunnel) {
		const count = MaxConnections + 40
		var all sync.WaitGroup
		for i := range count {
			client := u.clients.dial()
			all.Go(func() { transfer(t, client, client, noise(2000+i)) })
		}
		time.Sleep(3 * time.Second)
		if len(u.servers) != MaxConnections {
			t.Errorf("%d connections came out, want %d", len(u.servers), MaxConnections)
		}
		wantTrouble(t, u.entrance, "limit of 256")
		for range count {
			server := <-u.servers
			all.Go(func() {
				request, _ := io.ReadAll(server) // a failure shows at the client
				_, _ = server.Write(request)
				server.Close()
			})
		}
		all.Wait()
	})
	simulate(t, "a slow reader holds up only its own writer", usual, func(t *testing.T, u *tunnel) {
		slow, server := u.connect()
		data := noise(1_000_000)
		written := make(chan struct{})
		go func() {
			_, _ = server.Write(data) // a failure shows at the reader
			server.Close()
			close(written)
		}()
		time.Sleep(idleTimeout + time.Second)
		select {
		case <-written:
			t.Error("the tunnel took a megabyte that nobody reads")
		default:
		}
		client, other := u.connect()
		wantWorking(t, client, other)
		got, err := io.ReadAll(slow)
		if err != nil || string(got) != string(data) {
			t.Errorf("got %d bytes of %d: %v", len(got), len(data), err)
		}
	})
	simulate(t, "a transfer builds no long queue", usual, func(t *testing.T, u *tunnel) {
		bulk, sink := u.connect()
		client, server := u.connect()
		var busy sync.WaitGroup
		busy.Go(func() { transfer(t, bulk, sink, noise(2_000_000)) })
		time.Sleep(time.Second)
		start := time.Now()
		wantWorking(t, client, server)
		if took := time.Since(start); took > 2*usual.roundTrip {
			t.Errorf("an exchange took %v, with a round trip of %v", took, usual.roundTrip)
		}
		busy.Wait()
	})
	simulate(t, "a slow and long lane is filled", path{rate: 30, roundTrip: 500 * time.Millisecond}, func(t *testing.T, u *tunnel) {
		client, server := u.connect()
		start := time.Now()
		transfer(t, server, client, noise(300*MaxPacket))
		if took := time.Since(start); took > 12*time.Second {
			t.Errorf("10 s of cells took %v", took)
		}
	})
	simulate(t, "an idle tunnel only pings", usual, func(t *testing.T, u *tunnel) {
		time.Sleep(keepAlive)
		if sent := u.packetsSent(); sent != 0 {
			t.Errorf("%d packets before the first client", sent)
		}
		client, server := u.connect()
		time.Sleep(time.Second)
		before := u.packetsSent()
		time.Sleep(6 * keepAlive)
		if sent := u.packetsSent() - before; sent > 2*6 {
			t.Errorf("%d packets in the time of 6 pings", sent)
		}
		wantWorking(t, client, server)
	})
}

func TestFailures(t *testing.T) {
	simulate(t, "a refusal resets the client and frees its place", path{5000, 10 * time.Millisecond, 0}, func(t *testing.T, u *tunnel) {
		u.refusing.Store(true)
		for range MaxConnections + 1 {
			wantReset(t, u.clients.dial())
		}
		wantTrouble(t, u.exit, "nobody listens for TCP at 127.0.0.1:9001")
		wantTrouble(t, u.exit, "")
		wantTrouble(t, u.entrance, "cannot connect to its deliver address")
		u.refusing.Store(false)
		client, server := u.connect()
		wantWorking(t, client, server)
	})
	simulate(t, "a reset passes both ways", usual, func(t *testing.T, u *tunnel) {
		client, server := u.connect()
		server.abortive.Store(true)
		server.Close()
		wantReset(t, client)
		client, server = u.connect()
		client.abortive.Store(true)
		client.Close()
		wantReset(t, server)
		wantTrouble(t, u.entrance, "")
	})
	simulate(t, "the exit restarts", usual, func(t *testing.T, u *tunnel) {
		oldClient, oldServer := u.connect()
		time.Sleep(time.Second)
		u.exit.Close()
		wantReset(t, oldServer)
		u.startExit()
		start := time.Now()
		client, server := u.connect()
		wantWorking(t, client, server)
		wantReset(t, oldClient)
		if took := time.Since(start); took > time.Second {
			t.Errorf("recovery took %v", took)
		}
		wantTrouble(t, u.entrance, "restarted")
	})
	simulate(t, "the entrance restarts", usual, func(t *testing.T, u *tunnel) {
		oldClient, oldServer := u.connect()
		time.Sleep(time.Second)
		u.entrance.Close()
		wantReset(t, oldClient)
		u.startEntrance()
		start := time.Now()
		client, server := u.connect()
		wantWorking(t, client, server)
		wantReset(t, oldServer)
		if took := time.Since(start); took > time.Second {
			t.Errorf("recovery took %v", took)
		}
	})
	for name, kind := range map[string]outage{"stalled": stalled, "dark": dark} {
		simulate(t, "a transfer survives a short time "+name, usual, func(t *testing.T, u *tunnel) {
			client, server := u.connect()
			time.AfterFunc(200*time.Millisecond, func() { u.interrupt(kind, maxGap) })
			transfer(t, server, client, noise(500_000))
		})
		simulate(t, "a long time "+name+" resets, and later clients are served", usual, func(t *testing.T, u *tunnel) {
			client, server := u.connect()
			time.Sleep(time.Second)
			go server.Write(noise(500_000)) //nolint:errcheck // it is meant to fail
			u.interrupt(kind, 2*idleTimeout)
			wantReset(t, client)
			wantReset(t, server)
			wantTrouble(t, u.entrance, "silent for 40s")
			client, server = u.connect()
			wantWorking(t, client, server)
		})
	}
	simulate(t, "no exit answers", usual, func(t *testing.T, u *tunnel) {
		u.exit.Close()
		wantReset(t, u.clients.dial())
		wantTrouble(t, u.entrance, "does not answer")
	})
	simulate(t, "rubbish is ignored", usual, func(t *testing.T, u *tunnel) {
		client, server := u.connect()
		for _, size := range []int{0, 1, 50, MaxPacket, MaxPacket + 1} {
			u.entrance.Put(noise(size))
			u.exit.Put(noise(size))
		}
		wantWorking(t, client, server)
	})
}

func TestRealSockets(t *testing.T) {
	listen := func() *net.TCPListener {
		listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { listener.Close() })
		return listener
	}
	front, deliver := listen(), listen()
	p := path{rate: 20_000}
	exit, err := NewExit(deliver.Addr().(*net.TCPAddr).AddrPort(), Rates{p.rate, p.rate})
	if err != nil {
		t.Fatal(err)
	}
	u := &tunnel{t: t, entrance: NewEntrance(front, Rates{p.rate, p.rate}), exit: exit}
	u.run(p)
	connect := func() (client, server *net.TCPConn) {
		client, err := net.DialTCP("tcp", nil, front.Addr().(*net.TCPAddr))
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { client.Close() })
		server, err = deliver.AcceptTCP()
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { server.Close() })
		return client, server
	}

	client, server := connect()
	transfer(t, client, server, noise(300_000))
	transfer(t, server, client, noise(300_001))

	client, server = connect()
	transfer(t, client, server, []byte("request"))
	_ = server.SetLinger(0) // a failure shows below
	server.Close()
	wantReset(t, client)
}
