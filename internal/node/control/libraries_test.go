package control_test

import (
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/model/workload"
	"github.com/veilhop/veilhop/internal/node/control"
)

// randomLibrary has gaps and sizes that do not compress.
func randomLibrary(name string, recordings, messages int) *workload.Library {
	rng := rand.New(rand.NewPCG(1, 1))
	library := &workload.Library{Name: name}
	for range recordings {
		recording := make(workload.Recording, messages)
		var at time.Duration
		for i := range recording {
			recording[i] = workload.Message{At: at, Bytes: 1 + rng.Int32N(workload.MaxBytes), Direction: workload.Direction(rng.IntN(2))}
			at += time.Duration(rng.Int64N(workload.MaxLength.Microseconds()/int64(messages))) * time.Microsecond
		}
		library.Recordings = append(library.Recordings, recording)
	}
	return library
}

func unpack(u *control.Unpacker, chunks []control.Chunk) (libraries []*workload.Library, err error) {
	for i := 0; i < len(chunks) && err == nil; i++ {
		libraries, err = u.Add(&chunks[i])
	}
	return libraries, err
}

func TestTheLargestLibrariesArriveUnchanged(t *testing.T) {
	const each = workload.MaxMessages / workload.MaxRecordings
	sent := []*workload.Library{randomLibrary("pages", workload.MaxRecordings-1, each), randomLibrary("call", 1, each)}
	chunks := control.Pack(sent)
	var unpacker control.Unpacker
	if early, err := unpack(&unpacker, chunks[:3]); early != nil || err != nil {
		t.Fatalf("three chunks gave %d libraries: %v", len(early), err)
	}
	got, err := unpack(&unpacker, chunks) // as after a new connection
	if err != nil || !reflect.DeepEqual(got, sent) {
		t.Errorf("%d chunks gave %d libraries that differ: %v", len(chunks), len(got), err)
	}
}

func TestDamagedLibrariesAreRefused(t *testing.T) {
	cut := control.Pack([]*workload.Library{randomLibrary("a", 1, 100)})
	cut[0].Data, cut[0].Total = cut[0].Data[:200], 200
	for want, chunks := range map[string][]control.Chunk{
		"unexpected EOF":              cut,
		"expected byte 0":             control.Pack([]*workload.Library{randomLibrary("a", 1, 50_000)})[1:],
		"number of messages is 0":     control.Pack([]*workload.Library{randomLibrary("a", 1, 0)}),
		"number of recordings is 200": control.Pack([]*workload.Library{randomLibrary("a", workload.MaxRecordings+1, 1)}),
	} {
		if _, err := unpack(&control.Unpacker{}, chunks); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
