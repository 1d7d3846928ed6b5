package wire

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"os"
	"testing"

	"pgregory.net/rapid"
)

type hexBytes []byte

func (h *hexBytes) UnmarshalText(text []byte) (err error) {
	*h, err = hex.DecodeString(string(text))
	return err
}

// A vector was computed from docs/wire.md with another ChaCha20-Poly1305.
type vector struct {
	Name                string
	FlowKey             hexBytes `json:"flow_key"`
	LinkKey             hexBytes `json:"link_key"`
	Counter             uint64
	Payload, Body, Cell hexBytes
	Header
}

func vectors(t testing.TB) (all []vector) {
	data, err := os.ReadFile("testdata/vectors-v1.json")
	if err == nil {
		err = json.Unmarshal(data, &all)
	}
	if err != nil || len(all) == 0 {
		t.Fatal("no vectors: ", err)
	}
	return all
}

func TestVectors(t *testing.T) {
	for _, v := range vectors(t) {
		var body Body
		var cell Cell
		copy(body[:nonceSize], v.Body)
		NewFlowSealer(Key(v.FlowKey)).seal(&body, v.Payload, 0)
		err := NewLinkSealer(Key(v.LinkKey)).Seal(&cell, v.Counter, v.Header, &body)
		if err != nil || !bytes.Equal(cell[:], v.Cell) {
			t.Errorf("%s: sealed differently: %v", v.Name, err)
		}
		header, opened, err := NewLinkOpener(Key(v.LinkKey)).Open(v.Cell)
		if err != nil || header != v.Header {
			t.Fatalf("%s: opened %+v, %v", v.Name, header, err)
		}
		if payload, err := NewFlowOpener(Key(v.FlowKey)).Open(opened); err != nil || !bytes.Equal(payload, v.Payload) {
			t.Errorf("%s: payload %x, %v", v.Name, payload, err)
		}
	}
}

func TestEveryByteIsAuthenticated(t *testing.T) {
	v := vectors(t)[1]
	link, flow := NewLinkOpener(Key(v.LinkKey)), NewFlowOpener(Key(v.FlowKey))
	for i := range CellSize {
		cell, body := Cell(v.Cell), Body(v.Body)
		cell[i] ^= 1
		body[i%BodySize] ^= 1
		_, _, linkErr := link.Open(cell[:])
		if _, flowErr := flow.Open(&body); !errors.Is(linkErr, ErrOpen) || !errors.Is(flowErr, ErrOpen) {
			t.Fatalf("byte %d changed: %v, %v", i, linkErr, flowErr)
		}
	}
	if _, _, err := link.Open(v.Cell); err != nil {
		t.Errorf("forgeries moved the replay window: %v", err)
	}
	if _, _, err := link.Open(v.Cell); !errors.Is(err, ErrReplay) {
		t.Errorf("a replay gave %v", err)
	}
}

func TestSealersRefuseMisuse(t *testing.T) {
	link := NewLinkSealer(Key{})
	if first, second := link.Seal(new(Cell), 5, Header{}, new(Body)), link.Seal(new(Cell), 5, Header{}, new(Body)); first != nil || !errors.Is(second, ErrReplay) {
		t.Errorf("one counter twice: %v, %v", first, second)
	}
	if err := NewFlowSealer(Key{}).Seal(new(Body), make([]byte, MaxPayload+1)); !errors.Is(err, ErrSize) {
		t.Errorf("an oversized payload gave %v", err)
	}
}

func TestReplayWindowAgainstASet(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var w replayWindow
		seen, highest := map[uint64]bool{}, uint64(0)
		for _, step := range rapid.SliceOfN(rapid.IntRange(-5000, 5000), 1, 200).Draw(t, "steps") {
			counter := uint64(max(1, int(highest)+step))
			want := !seen[counter] && counter+windowSize > highest
			if w.fresh(counter) != want {
				t.Fatalf("counter %d behind %d: want fresh %v", counter, highest, want)
			}
			if want {
				w.mark(counter)
				seen[counter], highest = true, max(highest, counter)
			}
		}
	})
}

func FuzzOpen(f *testing.F) {
	v := vectors(f)[1]
	f.Add([]byte(v.Cell))
	f.Add([]byte("short"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, _, err := NewLinkOpener(Key(v.LinkKey)).Open(data); err == nil && !bytes.Equal(data, v.Cell) {
			t.Fatal("opened a forgery")
		}
		// A source that holds the flow's key may seal any plaintext.
		var body Body
		plain := make([]byte, lengthSize+MaxPayload)
		copy(plain, data)
		newAEAD(Key{}).Seal(body[nonceSize:nonceSize], body[:nonceSize], plain, nil)
		if payload, err := NewFlowOpener(Key{}).Open(&body); err == nil && len(payload) != int(binary.BigEndian.Uint16(plain)) {
			t.Fatalf("got %d bytes", len(payload))
		}
	})
}
