package sim

import (
	"time"

	"github.com/veilhop/veilhop/internal/model/lanes"
)

// Lost is the arrival time of a cell that a relay dropped or a link lost.
const Lost = time.Duration(-1)

// A Fate says when a cell left its source and when it reached its destination.
type Fate struct{ Sent, Arrived time.Duration }

// Fates holds the fate of every cell, by flow: the real loss
// process, bursts included.
type Fates [][]Fate

// Record notes an epoch of l whose cell reaches the next node at arrival.
func (f Fates) Record(l *lanes.Layout, epoch Epoch, arrival time.Duration) {
	cell := epoch.Cell
	if epoch.Dummy {
		return
	}
	if cell.Leg == 0 {
		f[cell.Flow] = append(f[cell.Flow], Fate{Sent: epoch.At, Arrived: Lost})
	}
	if int(cell.Leg) == len(l.Flows[cell.Flow].Legs)-1 {
		f[cell.Flow][cell.Number].Arrived = arrival
	}
}

// FatesOf runs a session that has no observer, and returns the fates of one flow's cells.
func FatesOf(l *lanes.Layout, s Session, flow int) []Fate {
	fates := make(Fates, len(l.Flows))
	s.Observe = func(epoch Epoch) time.Duration {
		if epoch.Dummy {
			return Lost
		}
		arrival := Arrival(l.Flows[epoch.Cell.Flow].Legs[epoch.Cell.Leg].Hops, epoch.At, s.Random)
		if int(epoch.Cell.Flow) == flow {
			fates.Record(l, epoch, arrival)
		}
		return arrival
	}
	Run(l, s)
	return fates[flow]
}
