package topology

import (
	"math/rand/v2"
	"time"
)

// A Mark impairs a link in one of every two slots. Its key says in which.
type Mark struct {
	Drop  float64       `json:"drop,omitzero"`
	Delay time.Duration `json:"delay,omitzero"`
	Slot  time.Duration `json:"slot"`
	Key   uint64        `json:"key,string"`
}

// Marks reports whether it impairs a slot, counted from the start of the session.
func (m Mark) Marks(slot int64) bool {
	var pattern rand.PCG
	pattern.Seed(m.Key, uint64(slot/2))
	return pattern.Uint64()>>63 == uint64(slot%2)
}

// At returns what it does to a cell at some time of the session.
func (m Mark) At(at time.Duration) Link {
	if m.Slot == 0 || !m.Marks(int64(at/m.Slot)) {
		return Link{}
	}
	return Link{Delay: m.Delay, Loss: m.Drop}
}
