// Package adversary says who listens, and what it could learn of a session in the end: its look.
//
// Two sessions with the same look put the same thing before the adversary, in distribution. So α is the
// entropy that is left given the look, and the verdict redraws sessions within their look. A look may
// hold more than any attacker can get, which makes α a lower bound. It must never hold less.
package adversary

import (
	"slices"

	"github.com/veilhop/veilhop/internal/model/topology"
)

// An Adversary is the eavesdropper. The zero value hears everything, does nothing, and has no one inside.
type Adversary struct {
	// Unheard holds the nodes whose channels it lacks.
	Unheard topology.Set
	// Corrupt nodes tell it all that they know. It hears them, and all that they hear.
	Corrupt topology.Set
	Marks   Marks
}

// Hears reports whether it has a node's channel.
func (a *Adversary) Hears(id topology.ID) bool { return !a.Unheard.Has(id) }

// HearsAll reports whether it has every channel.
func (a *Adversary) HearsAll() bool { return a.Unheard.Empty() }

// IsInside reports whether it knows more than the air.
func (a *Adversary) IsInside() bool { return !a.Corrupt.Empty() || len(a.Marks.Links) > 0 }

// Heard returns the nodes of a path that it hears.
func (a *Adversary) Heard(path topology.Path) topology.Path {
	return slices.DeleteFunc(slices.Clone(path), a.Unheard.Has)
}

// Marks are what an active adversary does to some links. Each link gets a pattern of its own in each session.
type Marks struct {
	Links [][2]topology.ID
	topology.Mark
}

// On reports whether a path crosses a marked link.
func (m *Marks) On(path topology.Path) bool { return slices.ContainsFunc(m.Links, path.Crosses) }

// Index returns the place of a link in Links, or -1.
func (m *Marks) Index(from, to topology.ID) int {
	return slices.Index(m.Links, [2]topology.ID{from, to})
}
