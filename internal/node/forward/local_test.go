package forward

import (
	"errors"
	"io"
	"testing"
)

func TestAResetThatOnlyAWriteSawIsNoEnd(t *testing.T) {
	near, far := newPipes()
	program, err := newLocal(near)
	if err != nil {
		t.Fatal(err)
	}
	far.Close() // writes fail and reads find an end, as on Linux once a write has met a reset
	_, failure := program.Write([]byte("late"))
	_, err = program.Read(make([]byte, 1))
	if errors.Is(err, io.EOF) || !errors.Is(err, failure) {
		t.Errorf("Read returned %v, want the write's error %v", err, failure)
	}
}
