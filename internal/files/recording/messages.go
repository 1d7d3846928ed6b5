package recording

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/veilhop/veilhop/internal/model/workload"
)

// ethernetPayload is the most that UDP or TCP carries in a packet of 1500 bytes.
const ethernetPayload = 1472

// messagesOf returns those of a flow, in order of time. The flow may be nil, for a side that is silent.
func (r *reader) messagesOf(f *flow, direction workload.Direction) ([]event, error) {
	if f == nil {
		return nil, nil
	}
	// A capture of several interfaces is not in order.
	slices.SortStableFunc(f.packets, func(a, b packet) int { return cmp.Compare(a.nanoseconds, b.nanoseconds) })
	var packets []packet
	var err error
	if f.protocol == layers.IPProtocolTCP {
		packets, err = withoutRetransmissions(f.packets, &r.notes)
	} else {
		packets = withoutCopies(f.packets, &r.notes)
	}
	if err != nil {
		return nil, err
	}
	events := make([]event, 0, len(packets))
	for _, p := range packets {
		if p.bytes > ethernetPayload && !p.fragmented {
			r.notes.count(1, "%d packets are larger than an Ethernet frame, and were not cut to that size; if offloading joined them, the wire had more and smaller ones")
		}
		for rest := p.bytes; rest > 0; rest -= workload.MaxBytes {
			err := r.budget.messages.spend(1)
			if err != nil {
				return nil, fmt.Errorf("packet %d: %w", p.number, err)
			}
			events = append(events, event{nanoseconds: p.nanoseconds, place: p.number, bytes: min(rest, workload.MaxBytes), direction: direction})
		}
	}
	return events, nil
}

// How long after a datagram its copy can be seen: on another interface, behind a queue, or on the same one, from a mirror port or a bridge.
const (
	forwardedWithin = time.Second
	mirroredWithin  = 10 * time.Millisecond
)

// withoutCopies drops each datagram that was captured before. A program may well send the same bytes twice, so
// on one interface only IP's identification shows a copy, and only if the sender does vary it. It reuses the slice.
func withoutCopies(packets []packet, notes *notebook) []packet {
	type contents struct {
		id, digest uint32
		bytes      int32
	}
	type sighting struct {
		nanoseconds int64
		link        uint64
	}
	identified := slices.ContainsFunc(packets, func(p packet) bool { return p.id != packets[0].id })
	// Two generations of sightings reach back far enough, and bound the memory.
	var recent, older map[contents]sighting
	var recentSince int64
	kept := packets[:0]
	for _, p := range packets {
		if recent == nil || time.Duration(p.nanoseconds-recentSince) > forwardedWithin {
			recent, older = map[contents]sighting{}, recent
			recentSince = p.nanoseconds
		}
		key := contents{p.id, p.digest, p.bytes}
		original, seen := recent[key]
		if !seen {
			original, seen = older[key]
		}
		age := time.Duration(p.nanoseconds - original.nanoseconds)
		forwarded := p.link != original.link && age <= forwardedWithin
		mirrored := identified && p.id != 0 && age <= mirroredWithin
		if seen && (forwarded || mirrored) {
			continue
		}
		recent[key] = sighting{p.nanoseconds, p.link}
		kept = append(kept, p)
	}
	notes.count(int64(len(packets)-len(kept)), "%d packets were left out, because they are copies of a datagram that was captured before")
	return kept
}
