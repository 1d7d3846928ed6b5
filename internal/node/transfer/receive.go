package transfer

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/veilhop/veilhop/pkg/fec"
)

// A Receiver stores one file.
type Receiver struct {
	// Dir confines everything that is written.
	Dir *os.Root
	// MaxSize is the largest file accepted.
	MaxSize int64
	// Timeout is the silence after which a transfer that has begun has failed.
	Timeout  time.Duration
	Progress Progress
}

// A Received describes a stored file.
type Received struct {
	Name string
	Size int64
	// Elapsed runs from the first announcement to the last piece needed.
	Elapsed time.Duration
}

func checkName(name string) error {
	if !filepath.IsLocal(name) || name == "." || len(name) > 200 || strings.ContainsAny(name, `/\`) ||
		!utf8.ValidString(name) || strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsPrint(r) }) {
		return fmt.Errorf("the file name %.220q is refused: it must be one printable name of at most 200 bytes, without a folder", name)
	}
	return nil
}

// Receive waits for a transfer on conn. The file gets its name only once its
// hash is right, and never replaces another.
func (r *Receiver) Receive(ctx context.Context, conn net.PacketConn) (*Received, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	// Reading goes on while a block is decoded, which takes a good part of a second.
	pieces := make(chan []byte, maxBlock)
	go func() {
		for {
			buffer := make([]byte, maxPiece)
			n, _, err := conn.ReadFrom(buffer)
			if err != nil {
				cancel()
				return
			}
			if n > pieceHeader {
				select {
				case pieces <- buffer[:n]:
				default: // one more loss
				}
			}
		}
	}()
	a, id, err := awaitAnnouncement(ctx, pieces)
	if err != nil {
		return nil, err
	}
	if err := r.accept(a); err != nil {
		return nil, err
	}
	partial := ".veilhop-partial-" + rand.Text()
	file, err := r.Dir.OpenFile(partial, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		return nil, err
	}
	elapsed, err := r.decode(ctx, pieces, a, id, file)
	if err = errors.Join(err, file.Sync(), file.Close()); err == nil {
		// Unlike a rename, a link fails if the name has been taken meanwhile.
		if err := r.Dir.Link(partial, a.Name); err != nil {
			return nil, fmt.Errorf("%s arrived whole but cannot take its name, so it is kept as %s: %w", a.Name, partial, err)
		}
	}
	if err = errors.Join(err, r.Dir.Remove(partial)); err != nil {
		return nil, fmt.Errorf("the transfer of %s failed: %w", a.Name, err)
	}
	return &Received{a.Name, a.Size, elapsed}, nil
}

func awaitAnnouncement(ctx context.Context, pieces <-chan []byte) (a announcement, id uint32, err error) {
	for {
		select {
		case <-ctx.Done():
			return a, 0, errors.New("stopped before any file was announced")
		case piece := <-pieces:
			if piece[0] == kindAnnouncement && json.Unmarshal(piece[pieceHeader:], &a) == nil {
				return a, binary.BigEndian.Uint32(piece[1:]), nil
			}
		}
	}
}

func (r *Receiver) accept(a announcement) error {
	if a.Version != version {
		return fmt.Errorf("the sender uses transfer format %d, and this release reads %d", a.Version, version)
	}
	if err := checkName(a.Name); err != nil {
		return err
	}
	if a.Size < 0 || a.Size > r.MaxSize {
		return fmt.Errorf("%s has %d bytes, and the limit is %d; raise it with --max-size", a.Name, a.Size, r.MaxSize)
	}
	if _, err := r.Dir.Lstat(a.Name); !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s already exists in %s and is left as it is; move it away, or choose another folder", a.Name, r.Dir.Name())
	}
	return nil
}

func (r *Receiver) decode(ctx context.Context, pieces <-chan []byte, a announcement, id uint32, file io.Writer) (time.Duration, error) {
	var (
		hash           = sha256.New()
		written, heard int64
		failure        error
	)
	decoder, err := fec.NewDecoder(fec.DecoderConfig{Window: maxBlock, MaxMessage: ChunkSize}, func(number uint64, chunk []byte) {
		if failure == nil && (number*ChunkSize != uint64(written) || written+int64(len(chunk)) > a.Size) {
			failure = errors.New("more was lost than the parity can repair; if the links lose packets, set link_loss")
		}
		if failure == nil {
			_, failure = io.MultiWriter(file, hash).Write(chunk)
			written += int64(len(chunk))
		}
	})
	if err != nil {
		return 0, err
	}
	start, silence := time.Now(), time.NewTimer(r.Timeout)
	last := start
	for written < a.Size && failure == nil {
		select {
		case <-ctx.Done():
			return 0, errors.New("stopped")
		case <-silence.C:
			return 0, fmt.Errorf("nothing came for %v, with %d of %d bytes restored: the sender stopped, or more was lost than the parity can repair", r.Timeout, written, a.Size)
		case piece := <-pieces:
			if piece[0] != kindPacket || binary.BigEndian.Uint32(piece[1:]) != id {
				continue
			}
			if last = time.Now(); decoder.Receive(last, piece[pieceHeader:]) == nil {
				heard += ChunkSize
			}
			silence.Reset(r.Timeout)
			r.Progress(a.Name, max(written, min(heard, a.Size-1)), a.Size)
		}
	}
	if failure == nil && hex.EncodeToString(hash.Sum(nil)) != a.SHA256 {
		failure = errors.New("its SHA-256 is not the one announced")
	}
	return last.Sub(start), failure
}
