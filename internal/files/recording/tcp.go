package recording

import (
	"cmp"
	"fmt"
	"slices"
)

// maxGaps bounds the holes in one stream at a time, and with them the work for each segment.
const maxGaps = 10_000

// A stream knows which bytes of one direction of a TCP connection have been seen. Its positions are
// sequence numbers that do not wrap.
type stream struct {
	// spans are in order, and neither touch nor overlap.
	spans []span
	// opening is the sequence number of the SYN, if there was one.
	opening uint32
	opened  bool
}

type span struct{ start, end int64 }

// position returns the one with this sequence number that is nearest to the highest so far.
func (s *stream) position(sequence uint32) int64 {
	if len(s.spans) == 0 {
		return int64(sequence)
	}
	highest := s.spans[len(s.spans)-1].end
	return highest + int64(int32(sequence-uint32(highest)))
}

// add marks bytes as seen, and returns how many of them were not before.
func (s *stream) add(sequence uint32, length int32) (fresh int32) {
	start := s.position(sequence)
	end := start + int64(length)
	first, _ := slices.BinarySearchFunc(s.spans, start, func(seen span, start int64) int { return cmp.Compare(seen.end, start) })
	joined := span{start, end}
	fresh = length
	last := first
	for ; last < len(s.spans) && s.spans[last].start <= end; last++ {
		seen := s.spans[last]
		fresh -= int32(min(seen.end, end) - max(seen.start, start))
		joined = span{min(joined.start, seen.start), max(joined.end, seen.end)}
	}
	s.spans = slices.Replace(s.spans, first, last, joined)
	return fresh
}

// missing counts the bytes in the gaps.
func (s *stream) missing() (bytes int64) {
	for i := 1; i < len(s.spans); i++ {
		bytes += s.spans[i].start - s.spans[i-1].end
	}
	return bytes
}

// withoutRetransmissions leaves each segment the bytes that it is the first to carry, and drops one that has none.
// That also takes care of copies and keep-alives.
func withoutRetransmissions(segments []packet, notes *notebook) ([]packet, error) {
	var s stream
	var kept []packet
	var missing, repeated int64
	for _, p := range segments {
		if p.flags&flagSYN != 0 {
			if !s.opened || s.opening != p.sequence {
				if len(s.spans) > 0 {
					notes.add("several TCP connections use the same ports, and are taken for one conversation")
				}
				missing += s.missing()
				s = stream{opening: p.sequence, opened: true}
			}
			s.add(p.sequence, 1) // a SYN takes a number of its own
			p.sequence++
		}
		if p.bytes == 0 {
			continue
		}
		p.bytes = s.add(p.sequence, p.bytes)
		if len(s.spans) > maxGaps+1 {
			return nil, fmt.Errorf("packet %d: the TCP stream has more than the limit of %d gaps; the capture missed too much of it", p.number, maxGaps)
		}
		if p.bytes == 0 {
			repeated++
			continue
		}
		kept = append(kept, p)
	}
	notes.count(repeated, "%d TCP segments were left out, because they repeat earlier bytes")
	notes.count(missing+s.missing(), "%d bytes of the TCP stream were not captured, and are missing from the recording")
	return kept, nil
}
