package control

import (
	"bufio"
	"bytes"
	"compress/flate"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/model/workload"
)

const (
	// chunkSize is small enough that every node's chunk gets through within the time for one answer.
	chunkSize = 128 << 10
	// maxPacked allows for the most messages at their longest: 6 bytes for the gap, and 3 for the rest.
	maxPacked = 9*workload.MaxMessages + 1<<20
	maxName   = 255
)

// A Chunk is a piece of a network's packed libraries.
type Chunk struct {
	Offset int    `json:"offset"`
	Total  int    `json:"total"`
	Data   []byte `json:"data"`
}

// Pack cuts libraries into chunks. Put together and inflated, those are unsigned varints:
//
//	library:   length of the name, its bytes, number of recordings
//	recording: number of messages
//	message:   microseconds since the one before, 2 × bytes + direction
func Pack(libraries []*workload.Library) []Chunk {
	if len(libraries) == 0 {
		return nil
	}
	var plain []byte
	for _, library := range libraries {
		plain = binary.AppendUvarint(plain, uint64(len(library.Name)))
		plain = append(plain, library.Name...)
		plain = binary.AppendUvarint(plain, uint64(len(library.Recordings)))
		for _, recording := range library.Recordings {
			plain = appendRecording(plain, recording)
		}
	}
	// None of these can fail: the level is valid, and a bytes.Buffer takes everything.
	var packed bytes.Buffer
	deflater, _ := flate.NewWriter(&packed, flate.BestSpeed)
	_, _ = deflater.Write(plain)
	_ = deflater.Close()

	var chunks []Chunk
	for data := range slices.Chunk(packed.Bytes(), chunkSize) {
		chunks = append(chunks, Chunk{Offset: len(chunks) * chunkSize, Total: packed.Len(), Data: data})
	}
	return chunks
}

func appendRecording(plain []byte, recording workload.Recording) []byte {
	plain = binary.AppendUvarint(plain, uint64(len(recording)))
	var before int64
	for _, message := range recording {
		plain = binary.AppendUvarint(plain, uint64(message.At.Microseconds()-before))
		plain = binary.AppendUvarint(plain, 2*uint64(message.Bytes)+uint64(message.Direction))
		before = message.At.Microseconds()
	}
	return plain
}

// An Unpacker puts chunks together again. The zero value is ready.
type Unpacker struct{ packed []byte }

// Add takes the next chunk, or the first one anew. It returns the libraries with the last chunk, and nil before.
func (u *Unpacker) Add(chunk *Chunk) ([]*workload.Library, error) {
	if chunk.Offset == 0 {
		u.packed = nil
	}
	if chunk.Offset != len(u.packed) || chunk.Total > maxPacked {
		return nil, fmt.Errorf("got recordings from byte %d of %d, but expected byte %d of at most %d", chunk.Offset, chunk.Total, len(u.packed), maxPacked)
	}
	u.packed = append(u.packed, chunk.Data...)
	if len(u.packed) < chunk.Total {
		return nil, nil
	}
	in := libraryReader{Reader: bufio.NewReader(flate.NewReader(bytes.NewReader(u.packed)))}
	u.packed = nil
	var libraries []*workload.Library
	for in.more() {
		libraries = append(libraries, in.library())
	}
	if in.err != nil {
		return nil, fmt.Errorf("the recordings are damaged: %w", in.err)
	}
	return libraries, nil
}

// A libraryReader keeps its first error, and holds all libraries together to the limits of package workload.
type libraryReader struct {
	*bufio.Reader
	recordings, messages int
	err                  error
}

func (r *libraryReader) more() bool {
	if r.err != nil {
		return false
	}
	_, err := r.Peek(1)
	if !errors.Is(err, io.EOF) {
		r.err = err
	}
	return err == nil
}

// number returns zero after an error.
func (r *libraryReader) number(what string, least, most int64) int64 {
	if r.err != nil {
		return 0
	}
	n, err := binary.ReadUvarint(r)
	if err == nil && (n < uint64(least) || n > uint64(most)) {
		err = fmt.Errorf("%s is %d, and not from %d to %d", what, n, least, most)
	}
	if err != nil {
		r.err = err
		return 0
	}
	return int64(n)
}

func (r *libraryReader) library() *workload.Library {
	name := make([]byte, r.number("the length of a name", 0, maxName))
	if r.err == nil {
		_, r.err = io.ReadFull(r, name)
	}
	recordings := make([]workload.Recording, r.number("the number of recordings", 1, int64(workload.MaxRecordings-r.recordings)))
	r.recordings += len(recordings)
	for i := range recordings {
		recordings[i] = r.recording()
	}
	return &workload.Library{Name: string(name), Recordings: recordings}
}

func (r *libraryReader) recording() workload.Recording {
	recording := make(workload.Recording, r.number("the number of messages", 1, int64(workload.MaxMessages-r.messages)))
	r.messages += len(recording)
	var at time.Duration
	for i := range recording {
		at += time.Duration(r.number("a gap", 0, (workload.MaxLength-at).Microseconds())) * time.Microsecond
		both := r.number("a size and direction", 2, 2*workload.MaxBytes+1)
		recording[i] = workload.Message{At: at, Bytes: int32(both / 2), Direction: workload.Direction(both % 2)}
	}
	return recording
}
