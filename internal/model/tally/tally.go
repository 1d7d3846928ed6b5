// Package tally counts what happens to a node's cells. One thread writes a Live
// tally and any other may read it, without locks, so a reader cannot delay an
// epoch.
package tally

import "sync/atomic"

// A Counter names one thing that a node counts. Every cell is accounted for:
//
//	Received = DataIn + DummiesIn + BadSize + Stranger + Unopened + Replayed + LinkDrops
//	DataIn   = Relayed + Delivered + DeadlineDrops + QueueDrops + SessionDrops + BadSeal + still queued
//	sent     = Originated + Relayed + Dummies
type Counter int

// The counters of a node.
const (
	Originated    Counter = iota // data cells sent as a source
	Relayed                      // data cells sent as a relay
	Dummies                      // dummies sent, made here or forwarded
	Received                     // datagrams read from the channel socket
	DataIn                       // data cells that a link key opened
	DummiesIn                    // dummies that a link key opened
	Delivered                    // data cells whose flow ends here
	DeadlineDrops                // data cells that waited past the deadline
	QueueDrops                   // data cells that met a full queue
	SessionDrops                 // data cells of a session that had ended
	SocketDrops                  // cells that the kernel dropped at a full socket
	BadSize                      // datagrams that are not one cell long
	Stranger                     // datagrams from an address that is no neighbour
	Unopened                     // cells for another neighbour, or forged: these look the same
	Replayed                     // cells seen before
	BadSeal                      // data cells whose end-to-end seal is broken
	SkippedEpochs                // epochs given up after a stall
	LateSends                    // data cells whose send returned after the deadline
	SendErrors                   // copies that the kernel refused
	Unkeyed                      // cells sent before their link had a key
	LinkDrops                    // cells that an emulated link lost
	counters
)

// A Tally is a node's counts at one time.
type Tally struct {
	Counts [counters]uint64 `json:"counts"`
	// Delay runs from a relayed cell's arrival to its departure.
	Delay Histogram `json:"delay"`
	// Lateness runs from an epoch to its cell's departure.
	Lateness Histogram `json:"lateness"`
}

// Sent returns the number of cells sent.
func (t *Tally) Sent() uint64 { return t.Counts[Originated] + t.Counts[Relayed] + t.Counts[Dummies] }

// AddSince adds what was counted between base and now.
func (t *Tally) AddSince(base, now *Tally) {
	for c := range t.Counts {
		t.Counts[c] += now.Counts[c] - base.Counts[c]
	}
	t.Delay.addSince(&base.Delay, &now.Delay)
	t.Lateness.addSince(&base.Lateness, &now.Lateness)
}

// Live is a Tally that is still counting.
type Live struct {
	counts          [counters]atomic.Uint64
	Delay, Lateness LiveHistogram
}

// Count adds one to c.
func (l *Live) Count(c Counter) { l.counts[c].Add(1) }

// Add adds n to c.
func (l *Live) Add(c Counter, n int) { l.counts[c].Add(uint64(n)) }

// Snapshot returns the counts so far.
func (l *Live) Snapshot() Tally {
	t := Tally{Delay: l.Delay.Snapshot(), Lateness: l.Lateness.Snapshot()}
	for c := range t.Counts {
		t.Counts[c] = l.counts[c].Load()
	}
	return t
}

// Flow is what one end of a flow counts. The source fills the first three
// fields and the destination the rest.
type Flow struct {
	// Sent and Delivered count data cells, before FEC decoding.
	Sent uint64 `json:"sent"`
	// Oversized and Overrun count the application's datagrams that were refused:
	// too long, or faster than the lane.
	Oversized uint64 `json:"oversized_datagrams"`
	Overrun   uint64 `json:"overrun_datagrams"`
	Delivered uint64 `json:"delivered"`
	// Unheard counts the datagrams for which nobody listened at the deliver address.
	// Strays counts the replies from another address, and is kept by the path back.
	Unheard uint64 `json:"unheard_datagrams"`
	Strays  uint64 `json:"stray_replies"`
	// Decoded counts the cells of user data that left the decoder, Repaired those
	// among them that were rebuilt, and Lost those that were given up.
	Decoded  uint64 `json:"decoded"`
	Repaired uint64 `json:"repaired"`
	Lost     uint64 `json:"lost"`
	// Bytes is the user data handed to the application.
	Bytes uint64 `json:"bytes"`
}

// AddSince adds what was counted between base and now.
func (f *Flow) AddSince(base, now Flow) {
	f.Sent += now.Sent - base.Sent
	f.Oversized += now.Oversized - base.Oversized
	f.Overrun += now.Overrun - base.Overrun
	f.Delivered += now.Delivered - base.Delivered
	f.Unheard += now.Unheard - base.Unheard
	f.Strays += now.Strays - base.Strays
	f.Decoded += now.Decoded - base.Decoded
	f.Repaired += now.Repaired - base.Repaired
	f.Lost += now.Lost - base.Lost
	f.Bytes += now.Bytes - base.Bytes
}

// Add adds the counts of other.
func (f *Flow) Add(other Flow) { f.AddSince(Flow{}, other) }
