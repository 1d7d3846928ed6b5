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
	// Send is for one copy of a cell.
	Send time.Duration
	// TickRead and TickSeal are for each cell of a tick, which runs warm.
	TickRead, TickSeal time.Duration
}

// Budgets allow for twice the cost of work that begins after a sleep. A cold cache and the kernel's own
// delays do not shrink with a faster processor, so each also has a least value.
func (c Costs) Budgets() Budgets {
	const us, cold = time.Microsecond, 2
	b := Budgets{
		Read: max(cold*c.Read, 4*us), Datagram: max(cold*(c.Receive+c.Cipher), 4*us), Prepare: max(cold*2*c.Cipher, 5*us),
		Send: max(cold*c.Send, 10*us), TickRead: max(c.Cipher*5/4, 1200), TickSeal: max(2*c.Cipher, 1700),
	}
	b.Slot = b.Read + 4*b.Datagram + b.Prepare
	return b
}

// LastRead returns the time to read one more datagram just before an epoch, and to seal a cell.
func (b Budgets) LastRead() time.Duration { return b.Read + b.Datagram + b.Prepare }

// NeedsLastRead reports whether a node without ticks reads twice for each epoch. What arrives
// in the slot misses the epoch, which matters once that is over a hundredth of the deadline.
// A node whose slots take a tenth of its time cannot spare more, and a cell there soon gets another epoch.
func (b Budgets) NeedsLastRead(deadline time.Duration, rate float64) bool {
	return deadline > 0 && deadline < 100*b.Slot && rate*b.Slot.Seconds() < 0.1
}

// Margin returns the end of a deadline that is kept free to send so many copies of a cell. It
// is at most a 64th of the deadline. A tick's sends are long, and take the most that is allowed.
func (b Budgets) Margin(deadline, tick time.Duration, copies int) time.Duration {
	most := min(deadline/64, 60*time.Microsecond)
	if tick > 0 {
		return most
	}
	return min(time.Duration(copies)*b.Send, most)
}

// Turnaround returns the part of a covert relay's deadline in which a cell cannot wait for an
// epoch: from the last read to the epoch, and the margin for the send.
func (b Budgets) Turnaround(deadline, tick time.Duration, heardRate, rate float64, copies int) time.Duration {
	lead := b.Slot
	switch {
	case tick > 0:
		reading, sealing, _ := b.Tick(tick, heardRate, rate)
		lead += reading + sealing
	case b.NeedsLastRead(deadline, rate):
		lead = b.LastRead()
	}
	return lead + b.Margin(deadline, tick, copies)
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
