package command

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/schollz/progressbar/v3"

	"github.com/veilhop/veilhop/internal/node/transfer"
	"github.com/veilhop/veilhop/internal/program"
	"github.com/veilhop/veilhop/internal/results/report"
)

func transferBar() transfer.Progress {
	var bar *progressbar.ProgressBar
	return func(name string, done, total int64) {
		if bar == nil {
			bar = newBar(total, name, progressbar.OptionShowBytes(true))
		}
		_ = bar.Set64(done)
	}
}

// onLoopback completes an address that names no host.
func onLoopback(address string) string {
	if port := strings.TrimPrefix(address, ":"); !strings.Contains(port, ":") {
		return "127.0.0.1:" + port
	}
	return address
}

// Send is veilhop send.
type Send struct {
	File string `arg:"" help:"The file to send."`
	To   string `required:"" placeholder:"HOST:PORT" help:"The tunnel's listen address."`
}

// Run sends.
func (c *Send) Run(ctx context.Context) error {
	if info, err := os.Stat(c.File); err == nil && !info.Mode().IsRegular() {
		return program.BadInput(fmt.Errorf("%s is not a regular file; pack a folder with tar first", c.File))
	}
	file, err := os.Open(c.File)
	if err != nil {
		return program.BadInput(err)
	}
	defer file.Close()
	if err := transfer.Send(ctx, file, onLoopback(c.To), transferBar()); err != nil {
		return err
	}
	fmt.Printf("Sent %s. Nothing is acknowledged, so only the receiver knows whether it arrived.\n", c.File)
	return nil
}

// Receive is veilhop receive.
type Receive struct {
	Listen  string        `required:"" placeholder:"HOST:PORT" help:"The tunnel's deliver address."`
	Dir     string        `default:"." help:"The folder for the file."`
	MaxSize program.Size  `default:"10GB" help:"The largest file to accept."`
	Timeout time.Duration `default:"10s" help:"The silence after which a transfer that has begun has failed."`
}

// Run receives one file.
func (c *Receive) Run(ctx context.Context) error {
	if c.Timeout <= 0 {
		return program.BadInput(errors.New("--timeout must be above zero"))
	}
	if err := os.MkdirAll(c.Dir, 0o755); err != nil {
		return program.BadInput(err)
	}
	root, err := os.OpenRoot(c.Dir)
	if err != nil {
		return program.BadInput(err)
	}
	defer root.Close()
	addr, err := net.ResolveUDPAddr("udp", onLoopback(c.Listen))
	if err != nil {
		return program.BadInput(err)
	}
	conn, err := net.ListenUDP("udp", addr)
	if err != nil {
		return err
	}
	defer conn.Close()
	_ = conn.SetReadBuffer(4 << 20) // what the host allows will do
	say("waiting for a file at %s", addr)
	receiver := transfer.Receiver{Dir: root, MaxSize: int64(c.MaxSize), Timeout: c.Timeout, Progress: transferBar()}
	file, err := receiver.Receive(ctx, conn)
	if err != nil {
		return err
	}
	fmt.Printf("Received %s: %d bytes in %.2f s, %s. Its SHA-256 is right.\n",
		filepath.Join(c.Dir, file.Name), file.Size, file.Elapsed.Seconds(), report.Goodput(float64(file.Size)/max(file.Elapsed.Seconds(), 1e-3)))
	return nil
}
