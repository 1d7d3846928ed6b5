package transfer

import (
	"bufio"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"time"

	"github.com/veilhop/veilhop/internal/model/repair"
	"github.com/veilhop/veilhop/pkg/fec"
)

// Announcements open the transfer, outlasting any burst of loss, and then recur.
const (
	firstAnnouncements = 48
	announceEvery      = 1024
)

// Send sends a file into the tunnel that listens at address. Nothing comes back,
// so success means only that all of it has left.
func Send(ctx context.Context, file *os.File, address string, progress Progress) error {
	hash := sha256.New()
	size, err := io.Copy(hash, file)
	if err != nil {
		return err
	}
	a := announcement{version, filepath.Base(file.Name()), size, hex.EncodeToString(hash.Sum(nil))}
	if err := checkName(a.Name); err != nil {
		return err
	}
	dialed, err := (&net.Dialer{Timeout: 5 * time.Second}).DialContext(ctx, "tcp", address)
	if err != nil {
		return fmt.Errorf("no tunnel listens at %s: %w; start a run whose session has that listen address", address, err)
	}
	defer dialed.Close()
	defer context.AfterFunc(ctx, func() { dialed.Close() })()
	conn, _ := dialed.(*net.TCPConn)
	in := bufio.NewReader(conn)
	channel, err := readGreeting(conn, in)
	if err != nil {
		return fmt.Errorf("%s: %w", address, err)
	}
	// A small buffer keeps the progress shown close to what has left.
	if err = conn.SetWriteBuffer(32 << 10); err == nil {
		err = encode(conn, io.NewSectionReader(file, 0, size), a, channel, progress)
	}
	if err == nil {
		err = conn.CloseWrite()
	}
	if err == nil {
		_, err = in.ReadByte()
	}
	if err != nil {
		return fmt.Errorf("the transfer of %s broke off, as it does when the session ends: %w", a.Name, errors.Join(ctx.Err(), err))
	}
	return nil
}

func readGreeting(conn net.Conn, in *bufio.Reader) (repair.Channel, error) {
	var g Greeting
	if err := conn.SetReadDeadline(time.Now().Add(5 * time.Second)); err != nil {
		return g.Channel, err
	}
	line, err := in.ReadSlice('\n')
	switch {
	case err != nil || json.Unmarshal(line, &g) != nil || g.Version != version:
		return g.Channel, errors.New("what listens there is not a Veilhop tunnel of this version")
	case g.Busy:
		return g.Channel, errors.New("the tunnel is busy with another transfer")
	case g.Channel.Loss > 0.95 || g.Channel.Loss < 0 || g.Channel.Variance < 0:
		return g.Channel, fmt.Errorf("the path loses %.0f %% of its cells, too many for a transfer", 100*g.Channel.Loss)
	}
	return g.Channel, conn.SetReadDeadline(time.Time{})
}

// blockLength cuts chunks into equal blocks that are as long as they can be.
func blockLength(chunks int64, channel repair.Channel) int {
	longest := maxBlock
	for longest > 1 && !fec.Fits(longest, channel.LongParity(longest)) {
		longest = longest * 99 / 100
	}
	blocks := max(1, (chunks+int64(longest)-1)/int64(longest))
	return int(max(1, (chunks+blocks-1)/blocks))
}

func encode(w io.Writer, content io.Reader, a announcement, channel repair.Channel, progress Progress) error {
	chunks := (a.Size + ChunkSize - 1) / ChunkSize
	k := blockLength(chunks, channel)
	total := chunks + (chunks+int64(k)-1)/int64(k)*int64(channel.LongParity(k))
	out, id, sent := bufio.NewWriter(w), rand.Uint32(), int64(0)
	// A bufio.Writer keeps its first error, which write leaves for Flush to return.
	write := func(kind byte, body []byte) {
		header := binary.BigEndian.AppendUint16(nil, uint16(pieceHeader+len(body)))
		_, _ = out.Write(binary.BigEndian.AppendUint32(append(header, kind), id))
		_, _ = out.Write(body)
	}
	announced, err := json.Marshal(a)
	if err != nil {
		return err
	}
	for range firstAnnouncements {
		write(kindAnnouncement, announced)
	}
	// A shorter last block gets the same parity, so that total is exact.
	encoder, err := fec.NewEncoder(fec.EncoderConfig{Data: k, Parity: func(int) int { return channel.LongParity(k) }}, func(packet []byte) {
		write(kindPacket, packet)
		sent++
		progress(a.Name, int64(float64(a.Size)*float64(sent)/float64(total)), a.Size)
	})
	if err != nil {
		return err
	}
	in, buffer := bufio.NewReader(content), make([]byte, ChunkSize)
	for i := range chunks {
		chunk := buffer[:min(ChunkSize, a.Size-i*ChunkSize)]
		if _, err := io.ReadFull(in, chunk); err != nil {
			return fmt.Errorf("the file changed while it was read: %w", err)
		}
		if i%announceEvery == announceEvery-1 {
			write(kindAnnouncement, announced)
		}
		if err := errors.Join(encoder.Write(time.Time{}, chunk), out.Flush()); err != nil {
			return err
		}
	}
	return errors.Join(encoder.Flush(), out.Flush())
}
