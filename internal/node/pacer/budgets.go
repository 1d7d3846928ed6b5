package pacer

import (
	"math"
	"time"
)

// Costs are what a host takes for each part of a cell's way, with warm caches.
type Costs struct {
	// Read is the system call that finds nothing, and Receive what each datagram adds. Send is for one over loopback.
	Read    time.Duration `json:"read"`
	Receive time.Duration `json:"receive"`
	Send    time.Duration `json:"send"`
	// Cipher is one pass over a cell.
	Cipher time.Duration `json:"cipher"`
}

// Budgets are the times that the pacer sets aside. They are fixed before the node has any link, since
// to follow the work as it goes would let traffic into the timing.
type Budgets struct {
	// Read is for the system call, and Datagram to take in and open one. Prepare is to pick and seal a cell.
	Read, Datagram, Prepare time.Duration
	// Slot covers a drain and a seal with cold caches. A thread that wakes too late for its
	// epoch still takes all of it, whatever the drain found.
	Slot time.Duration
	// TickRead and TickSeal are for each cell of a tick, which runs warm.
	TickRead, TickSeal time.Duration
}

// Budgets allow for twice the cost of work that begins after a sleep. A cold cache and the kernel's own
// delays do not shrink with a faster processor, so each also has a least value.
func (c Costs) Budgets() Budgets {
	const us, cold = time.Microsecond, 2
	b := Budgets{
		Read: max(cold*c.Read, 4*us), Datagram: max(cold*(c.Receive+c.Cipher), 4*us), Prepare: max(cold*2*c.Cipher, 5*us),
		TickRead: max(c.Cipher*5/4, 1200), TickSeal: max(2*c.Cipher, 1700),
	}
	b.Slot = b.Read + 4*b.Datagram + b.Prepare
	return b
}

// Tick returns the time to read and to seal the cells of a full tick. Fits is false if that had to be cut
// so far that the mean tick has no room, and arrivals can move its departure.
func (b Budgets) Tick(tick time.Duration, heardRate, rate float64) (reading, sealing time.Duration, fits bool) {
	const mostOfTick = 0.65
	cells := func(rate float64) float64 {
		mean := rate * tick.Seconds()
		return mean + 3*math.Sqrt(mean) + 1
	}
	read, seal := float64(b.TickRead)*cells(heardRate), float64(b.TickSeal)*cells(rate)
	scale := min(1, mostOfTick*float64(tick)/(read+seal))
	return time.Duration(scale * read), time.Duration(scale * seal), heardRate*b.TickRead.Seconds()+rate*b.TickSeal.Seconds() <= mostOfTick
}

// Shields reports whether a node has the time to keep its budgets, at its rate and that of the nodes that it hears.
func (b Budgets) Shields(tick time.Duration, heardRate, rate float64) bool {
	const mostBusy = 0.5 // the rest is for sending, and for the gaps that are shorter than the mean
	if _, _, fits := b.Tick(max(tick, 1), heardRate, rate); tick > 0 || heardRate == 0 {
		return fits || heardRate == 0
	}
	return rate*(b.Read+b.Prepare).Seconds()+heardRate*b.Datagram.Seconds() <= mostBusy
}
