package topology

import (
	"math/rand/v2"
	"slices"
	"time"
)

// An Eavesdropper is the adversary. The zero value hears everything, does nothing, and has no one inside.
type Eavesdropper struct {
	// Unheard holds the nodes whose channels it lacks.
	Unheard Set
	// Corrupt nodes tell it all that they know. It hears them, and all that they hear.
	Corrupt Set
	Marks   Marks
}

// Hears reports whether it has a node's channel.
func (e *Eavesdropper) Hears(id ID) bool { return !e.Unheard.Has(id) }

// IsInside reports whether it knows more than the air.
func (e *Eavesdropper) IsInside() bool { return !e.Corrupt.Empty() || len(e.Marks.Links) > 0 }

// Of returns the nodes of a path that it hears.
func (e *Eavesdropper) Of(path Path) Path {
	return slices.DeleteFunc(slices.Clone(path), e.Unheard.Has)
}

// Told returns what corrupt nodes give away of a path, and whether that is all of it. A corrupt
// relay can tell data from dummies, and the times of the data follow every channel before it.
// So it gives away those that are heard, and the next node.
func (e *Eavesdropper) Told(path Path) (told Path, whole bool) {
	if e.Corrupt.Has(path[0]) || e.Corrupt.Has(path.Destination()) {
		return path, true
	}
	for i, id := range path {
		if slices.ContainsFunc(path[i:], e.Corrupt.Has) && e.Hears(id) || i > 0 && e.Corrupt.Has(path[i-1]) {
			told = append(told, id)
		}
	}
	return told, false
}

// Marks are what an active eavesdropper does to some links. The plan knows nothing of them.
type Marks struct {
	Links [][2]ID
	Mark
}

// On reports whether a path crosses a marked link.
func (m *Marks) On(path Path) bool {
	return slices.ContainsFunc(m.Links, func(link [2]ID) bool { return path.Crosses(link) })
}

// Crosses reports whether p goes straight from one node to the other.
func (p Path) Crosses(link [2]ID) bool {
	i := slices.Index(p, link[1])
	return i > 0 && p[i-1] == link[0]
}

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
