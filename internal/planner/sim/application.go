package sim

import (
	"cmp"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/repair"
	"github.com/veilhop/veilhop/internal/model/replay"
	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/stream"
	"github.com/veilhop/veilhop/internal/model/tally"
)

// TunnelDelay is what a tunnel's daemons add to a program's datagram. It waits for three clocks, each of a millisecond:
// the entrance's, the destination's reads, and the exit's.
const TunnelDelay = 1500 * time.Microsecond

// A Carriage says how a flow carries its traffic.
type Carriage struct {
	Code repair.Code
	// Wait is how long a message may wait at the source.
	Wait time.Duration
	// Tally counts at both ends.
	Tally *tally.LiveMessages
}

// An application is the two ends of a flow with traffic. It is brought up to date only when its lane needs it.
type application struct {
	player   replay.Player
	sender   *stream.Sender
	receiver *stream.Receiver
	// inbox holds what the player must hear before it plays: the partner's flow if they take turns, and else its own.
	inbox *application
	// now is how far it has been played.
	now time.Duration

	// payloads holds those of all its cells, back to back. Each ends at the offset in ends.
	payloads []byte
	ends     []int
	// arriving holds the cells that the destination has yet to read, in order of time.
	arriving []arrival
	// patience is how long the destination waits for a missing cell, and hostDelay what its host adds.
	patience, hostDelay time.Duration
}

// An arrival is that of a cell, or with noCell the time at which an earlier one stops waiting for those before it.
type arrival struct {
	at   time.Duration
	cell int
}

const noCell = -1

// newApplications returns them by flow, with nil for a source that always has data.
func newApplications(l *lanes.Layout, s *Session) ([]*application, error) {
	all := make([]*application, len(l.Flows))
	seeds := make([]uint64, len(l.Flows))
	for f := range s.Carriages {
		flow, carriage := &l.Flows[f], &s.Carriages[f]
		if flow.Traffic == nil {
			continue
		}
		a := &application{patience: carriage.Code.Patience()}
		all[f], a.inbox = a, a
		if !flow.Synthetic() {
			a.hostDelay = TunnelDelay
		}
		var sending, receiving error
		a.sender, sending = stream.NewSender(stream.Settings{Code: carriage.Code, Wait: carriage.Wait, Tally: carriage.Tally})
		a.receiver, receiving = stream.NewReceiver(&carriage.Code, carriage.Tally, func(m stream.Message, at time.Duration) {
			if flow.Traffic.Turns {
				all[f+flow.Partner].player.Hear(m, at)
			}
		})
		if sending != nil || receiving != nil {
			return nil, cmp.Or(sending, receiving)
		}
		seeds[f] = s.Random.Uint64()
		side := replay.Side{Traffic: flow.Traffic, Direction: flow.Direction(), Seed: seeds[f+min(flow.Partner, 0)], Out: a.sender, Sent: carriage.Tally}
		if flow.Traffic.Every > 0 {
			side.Phase = new(s.Phase())
		}
		side.Heard = s.Carriages[f+flow.Partner].Tally
		a.player = replay.New(side)
	}
	for f, a := range all {
		if a != nil && l.Flows[f].Traffic.Turns {
			a.inbox = all[f+l.Flows[f].Partner]
		}
	}
	return all, nil
}

// advance plays, and reads the inbox, in order of time.
func (a *application) advance(until time.Duration) error {
	for {
		due, heard := max(a.player.Next(), a.now), a.inbox.nextArrival()
		switch {
		case min(due, heard) > until:
			a.now = until
			return a.sender.Feed(until)
		case heard <= due:
			a.now = max(a.now, heard)
			a.inbox.read()
		default:
			a.now = due
			a.player.Play(due)
			err := a.sender.Feed(due)
			if err != nil {
				return err
			}
		}
	}
}

func (a *application) nextArrival() time.Duration {
	if len(a.arriving) == 0 {
		return schedule.Never
	}
	return a.arriving[0].at
}

func (a *application) read() {
	next := a.arriving[0]
	a.arriving = a.arriving[1:]
	if next.cell == noCell {
		a.receiver.Tick(next.at)
		return
	}
	start := 0
	if next.cell > 0 {
		start = a.ends[next.cell-1]
	}
	a.receiver.Receive(next.at, a.payloads[start:a.ends[next.cell]])
}

// take moves the waiting payload into the flow's next cell.
func (a *application) take(now time.Duration) error {
	outlet := a.sender.Outlet()
	a.payloads = append(a.payloads, outlet.Claim()...)
	a.ends = append(a.ends, len(a.payloads))
	outlet.Release()
	return a.sender.Feed(now)
}

// arrive notes when a cell reaches the destination.
func (a *application) arrive(cell int, at time.Duration) {
	a.expect(arrival{at + a.hostDelay, cell})
	if a.patience > time.Nanosecond {
		a.expect(arrival{at + a.hostDelay + a.patience, noCell})
	}
}

func (a *application) expect(next arrival) {
	place, _ := slices.BinarySearchFunc(a.arriving, next.at+1, func(other arrival, at time.Duration) int { return cmp.Compare(other.at, at) })
	a.arriving = slices.Insert(a.arriving, place, next)
}

// counts returns those of the whole session.
func (a *application) counts() tally.Flow {
	stats := a.receiver.Stats()
	return tally.Flow{Overrun: a.sender.Overrun, Decoded: stats.Delivered, Repaired: stats.Repaired, Lost: stats.Lost, Bytes: a.receiver.Bytes}
}
