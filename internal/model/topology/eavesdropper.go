package topology

import "slices"

// An Eavesdropper is the adversary. The zero value hears everything, does nothing, and has no one inside.
type Eavesdropper struct {
	// Unheard holds the nodes whose channels it lacks.
	Unheard Set
	// Corrupt nodes tell it all that they know. It hears them, and all that they hear.
	Corrupt Set
}

// Hears reports whether it has a node's channel.
func (e *Eavesdropper) Hears(id ID) bool { return !e.Unheard.Has(id) }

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
