package summary

import (
	"fmt"
	"time"

	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// gapsLate returns a lateness in mean gaps between sends.
func gapsLate(seconds, rate float64, tick time.Duration) float64 {
	return seconds / max(1/rate, tick.Seconds())
}

// Beyond these, a run warns of its host. A typical epoch that is late by half a mean gap no longer has its own place.
const fewSkipped, fewGaps = 0.01, 0.5

// Behind returns the nodes whose sends had too little to do with their schedule for a
// run to say anything about it.
func (s *Summary) Behind(network *spec.Network) (behind []topology.ID) {
	const mostSkipped, mostGaps = 0.05, 2
	for id, given := range network.Nodes {
		n := s.Nodes[given.Name]
		if ratio(n.SkippedEpochs, n.SkippedEpochs+n.Sent) > mostSkipped || gapsLate(n.LatenessMedian, ratio(float64(n.Sent), s.Seconds), given.Tick) > mostGaps {
			behind = append(behind, topology.ID(id))
		}
	}
	return behind
}

// Strained returns the nodes that are Behind, and those that had no time to spare: they skipped
// epochs, or their typical tick overran its budget. Such a node sends when the core is free.
func (s *Summary) Strained(network *spec.Network) []topology.ID {
	strained := topology.SetOf(s.Behind(network)...)
	for id, given := range network.Nodes {
		n := s.Nodes[given.Name]
		if ratio(n.SkippedEpochs, n.SkippedEpochs+n.Sent) > fewSkipped || given.Tick > 0 && n.LatenessMedian > fewGaps*given.Tick.Seconds() {
			strained.Add(topology.ID(id))
		}
	}
	return strained.Members()
}

// hostWarnings say where the host, and not the plan, shaped the results.
func (l *Ledger) hostWarnings() []string {
	var behind, late, overflowed []topology.ID
	var skipped, lateShare float64
	var lateness time.Duration
	for i := range l.Nodes {
		t := &l.Nodes[i]
		share, median := ratio(t.Counts[tally.SkippedEpochs], t.Counts[tally.SkippedEpochs]+t.Lateness.Count()), t.Lateness.Quantile(0.5)
		if share > fewSkipped || gapsLate(median.Seconds(), ratio(float64(t.Lateness.Count()), l.seconds), l.network.Nodes[i].Tick) > fewGaps {
			behind, skipped, lateness = append(behind, topology.ID(i)), max(skipped, share), max(lateness, median)
		}
		if share := ratio(t.Counts[tally.LateSends], t.Counts[tally.Relayed]); share > 0.005 {
			late, lateShare = append(late, topology.ID(i)), max(lateShare, share)
		}
		if t.Counts[tally.SocketDrops] > 0 {
			overflowed = append(overflowed, topology.ID(i))
		}
	}
	var warnings []string
	if len(behind) > 0 {
		warnings = append(warnings, fmt.Sprintf("the host could not keep the schedule of %s: up to %.1f %% of the epochs were skipped, and the median lateness reached %v; lower the rates, set a tick, or give the nodes more cores",
			l.network.List(behind), 100*skipped, lateness.Round(time.Microsecond)))
	}
	if len(late) > 0 {
		warnings = append(warnings, fmt.Sprintf("the host held up the sends of %s: up to %.1f %% of the relayed cells may have left after their deadline; stop other programs, give the nodes more cores, or use --realtime",
			l.network.List(late), 100*lateShare))
	}
	if len(overflowed) > 0 {
		warnings = append(warnings, fmt.Sprintf("the sockets of %s overflowed, and those losses are not the relays' own; lower the rates, or give the nodes more cores", l.network.List(overflowed)))
	}
	return warnings
}
