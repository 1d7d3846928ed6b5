package topology

import "math/bits"

// A Set of nodes. Sets are comparable, and the zero value is empty.
type Set [MaxNodes / 64]uint64

// SetOf returns the set of the given nodes.
func SetOf(ids ...ID) Set {
	var s Set
	s.Add(ids...)
	return s
}

// Add puts nodes into s.
func (s *Set) Add(ids ...ID) {
	for _, id := range ids {
		s[id/64] |= 1 << (id % 64)
	}
}

// Remove takes nodes out of s.
func (s *Set) Remove(ids ...ID) {
	for _, id := range ids {
		s[id/64] &^= 1 << (id % 64)
	}
}

// Has reports whether id is in s.
func (s Set) Has(id ID) bool { return s[id/64]&(1<<(id%64)) != 0 }

// Union returns the nodes in either set.
func (s Set) Union(t Set) Set {
	for i := range s {
		s[i] |= t[i]
	}
	return s
}

// Without returns the nodes of s that are not in t.
func (s Set) Without(t Set) Set {
	for i := range s {
		s[i] &^= t[i]
	}
	return s
}

// Empty reports whether s has no node.
func (s Set) Empty() bool { return s == Set{} }

// Intersect returns the nodes in both sets.
func (s Set) Intersect(t Set) Set {
	for i := range s {
		s[i] &= t[i]
	}
	return s
}

// Members returns the nodes of s in ascending order.
func (s Set) Members() []ID {
	var ids []ID
	for i, word := range s {
		for ; word != 0; word &= word - 1 {
			ids = append(ids, ID(64*i+bits.TrailingZeros64(word)))
		}
	}
	return ids
}

// Subsets returns all 2^n subsets of s, the empty one first and s last.
func (s Set) Subsets() []Set {
	subsets := []Set{{}}
	for _, id := range s.Members() {
		for _, smaller := range subsets {
			subsets = append(subsets, smaller.Union(SetOf(id)))
		}
	}
	return subsets
}
