package forward

import (
	"math"
	"testing"
)

func TestQueuesAreBounded(t *testing.T) {
	for _, c := range []struct {
		rate    float64
		out, in int
	}{{0, 2, 256}, {math.NaN(), 2, 256}, {2000, 20, 500}, {math.Inf(1), 512, 8192}} {
		l := newLink(Rates{c.rate, c.rate})
		for range c.in + 1 {
			l.put([]byte{1})
		}
		if cap(l.out) != c.out || len(l.in) != c.in {
			t.Errorf("at %v cells/s the queues hold %d and %d, want %d and %d", c.rate, cap(l.out), len(l.in), c.out, c.in)
		}
	}
}

func TestALinkAllocatesNothingForAPacket(t *testing.T) {
	l := newLink(Rates{})
	buffer := make([]byte, MaxPacket)
	allocations := testing.AllocsPerRun(100, func() {
		_, _ = l.WriteTo(buffer, nil) // the link is open
		n, _ := l.next(buffer)
		l.put(buffer[:n])
		_, _, _ = l.ReadFrom(buffer)
	})
	if allocations > 0 {
		t.Errorf("%v allocations for each packet", allocations)
	}
}
