package wire

// windowSize is how far a counter may trail the highest one and still be
// accepted. The ring has one word more than that, for the word being filled.
const (
	ringWords  = 64
	windowSize = (ringWords - 1) * 64
)

// A replayWindow remembers the counters near the highest one, a bit for each.
type replayWindow struct {
	highest uint64
	ring    [ringWords]uint64
}

func (w *replayWindow) fresh(counter uint64) bool {
	if counter > w.highest {
		return true
	}
	return w.highest-counter < windowSize && w.ring[counter/64%ringWords]&(1<<(counter%64)) == 0
}

// mark is called only for an authentic cell, so that a forger cannot move the window.
func (w *replayWindow) mark(counter uint64) {
	if counter > w.highest {
		for i := range min(counter/64-w.highest/64, ringWords) {
			w.ring[(counter/64-i)%ringWords] = 0
		}
		w.highest = counter
	}
	w.ring[counter/64%ringWords] |= 1 << (counter % 64)
}
