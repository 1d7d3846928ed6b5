package transfer

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/veilhop/veilhop/internal/model/repair"
)

// A lossyPath is a socket that yields a transfer's pieces, and loses bursts of them.
type lossyPath struct {
	net.PacketConn
	pieces       *bufio.Reader
	number, lost int // of each 100
	closed       chan struct{}
}

func (p *lossyPath) ReadFrom(b []byte) (int, net.Addr, error) {
	for {
		piece, err := ReadPiece(p.pieces)
		if err != nil {
			<-p.closed
			return 0, nil, err
		}
		if p.number++; p.number%100 >= p.lost {
			return copy(b, piece), nil, nil
		}
	}
}

func describe(name string, content []byte) announcement {
	sum := sha256.Sum256(content)
	return announcement{version, name, int64(len(content)), hex.EncodeToString(sum[:])}
}

// carry sends over a path that was planned to lose 10 %, in virtual time.
func carry(t *testing.T, dir string, a announcement, content []byte, lost int) (err error) {
	synctest.Test(t, func(t *testing.T) {
		var stream bytes.Buffer
		quiet := func(string, int64, int64) {}
		if err := encode(&stream, bytes.NewReader(content), a, repair.Channel{Loss: 0.1, Variance: 0.6}, quiet); err != nil {
			t.Fatal(err)
		}
		root, failure := os.OpenRoot(dir)
		if failure != nil {
			t.Fatal(failure)
		}
		defer root.Close()
		path := &lossyPath{pieces: bufio.NewReader(&stream), lost: lost, closed: make(chan struct{})}
		defer close(path.closed)
		_, err = (&Receiver{Dir: root, MaxSize: 5e6, Timeout: time.Minute, Progress: quiet}).Receive(t.Context(), path)
	})
	return err
}

func random(size int) []byte {
	content := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	return content
}

func TestFilesArriveExactly(t *testing.T) {
	for _, size := range []int{0, 1, ChunkSize, ChunkSize + 1, 3e6} {
		dir, content := t.TempDir(), random(size)
		err := carry(t, dir, describe("é x.bin", content), content, 10)
		got, missing := os.ReadFile(filepath.Join(dir, "é x.bin"))
		if entries, _ := os.ReadDir(dir); err != nil || missing != nil || !bytes.Equal(got, content) || len(entries) != 1 {
			t.Errorf("%d bytes: %v, %v, %v", size, err, missing, entries)
		}
	}
}

func TestAFailedTransferLeavesNothing(t *testing.T) {
	content := random(2e6)
	wrong, huge := describe("f", content), describe("f", random(6e6))
	wrong.SHA256 = describe("f", nil).SHA256
	for _, c := range []struct {
		announcement
		lost int
		want string
	}{
		{describe("f", content), 40, "more was lost"},
		{wrong, 0, "SHA-256"},
		{huge, 0, "--max-size"},
		{describe("../f", content), 0, "refused"},
		{describe("/tmp/f", content), 0, "refused"},
		{describe("a\x1b[2J", content), 0, "refused"},
		{describe("mine", content), 0, "already exists"},
	} {
		dir := t.TempDir()
		if err := os.WriteFile(filepath.Join(dir, "mine"), []byte("mine"), 0o600); err != nil {
			t.Fatal(err)
		}
		err := carry(t, dir, c.announcement, random(int(c.Size)), c.lost)
		mine, _ := os.ReadFile(filepath.Join(dir, "mine"))
		if entries, _ := os.ReadDir(dir); err == nil || !strings.Contains(err.Error(), c.want) || len(entries) != 1 || string(mine) != "mine" {
			t.Errorf("want %s: got %v, and %v", c.want, err, entries)
		}
	}
}
