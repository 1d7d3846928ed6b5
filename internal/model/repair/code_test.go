package repair_test

import (
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/model/repair"
)

var lossy = repair.Channel{Rate: 1000, Loss: 0.1}

func TestABlockOfThreeWithTwoParityCells(t *testing.T) {
	code := repair.Code{Parity: []int{1, 1, 2}, CloseAfter: time.Millisecond, Latency: time.Second, Channel: lossy}
	if data, parity := code.Block(); data != 3 || parity != 2 {
		t.Errorf("the block is %d+%d", data, parity)
	}
	if goodput, delay := code.Goodput(), code.AddedDelay(); goodput != 600 || delay != 5*time.Millisecond {
		t.Errorf("%v cells/s after %v, want 600 after 5ms", goodput, delay)
	}
	if e := code.Encoder(); e.Data != 3 || e.Parity(1) != 1 || e.Parity(3) != 2 || e.CloseAfter != time.Millisecond {
		t.Errorf("the encoder gets %+v", e)
	}
	if d := code.Decoder(100); d.MaxWait != time.Second || d.MaxMessage != 100 {
		t.Errorf("the decoder gets %+v", d)
	}
}

func TestAFlowWithoutRepairWaitsOnlyForOvertakenCells(t *testing.T) {
	code := repair.Code{Latency: time.Second, Disorder: 3 * time.Millisecond, Channel: lossy}
	if goodput, delay := code.Goodput(), code.AddedDelay(); goodput != 900 || delay != 0 {
		t.Errorf("%v cells/s after %v, want 900 at once", goodput, delay)
	}
	if e := code.Encoder(); e.Data != 1 || e.Parity != nil {
		t.Errorf("the encoder gets %+v", e)
	}
	if wait := code.Decoder(100).MaxWait; wait.Round(time.Microsecond) != code.Disorder {
		t.Errorf("the decoder waits %v", wait)
	}
}

// With the allowance of 2 %, half of the cells are kept. Of 10,000 that is 5000, less five
// deviations of 50, so they carry 4750. The minimum of 64 comes on top.
func TestLongParity(t *testing.T) {
	const want = 10_000 - 4750 + 64
	if got := (repair.Channel{Loss: 0.48, Variance: 0.25}).LongParity(4750); got < want-1 || got > want {
		t.Errorf("got %d, want %d", got, want)
	}
}

func TestLookaheadIsATenthOfTheLatencyUpTo10ms(t *testing.T) {
	if short, long := repair.Lookahead(20*time.Millisecond), repair.Lookahead(time.Second); short != 2*time.Millisecond || long != 10*time.Millisecond {
		t.Errorf("got %v and %v", short, long)
	}
}
