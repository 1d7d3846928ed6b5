package summary

import (
	"fmt"
	"time"

	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/node/tally"
)

// hostWarnings say where the host, and not the plan, shaped the results.
func (l *Ledger) hostWarnings() []string {
	var behind, late, overflowed []topology.ID
	var skipped, lateShare float64
	var lateness time.Duration
	for i := range l.Nodes {
		t := &l.Nodes[i]
		share, median := ratio(t.Counts[tally.SkippedEpochs], t.Counts[tally.SkippedEpochs]+t.Lateness.Count()), t.Lateness.Quantile(0.5)
		// A typical epoch that is late by half a mean gap no longer has its own place.
		if share > 0.01 || median.Seconds()*ratio(float64(t.Lateness.Count()), l.seconds) > 0.5 {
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
		warnings = append(warnings, fmt.Sprintf("the host could not keep the schedule of %s: up to %.1f %% of the epochs were skipped, and the median lateness reached %v; lower the rates, or give the nodes more cores",
			l.network.List(behind), 100*skipped, lateness.Round(time.Microsecond)))
	}
	if len(late) > 0 {
		warnings = append(warnings, fmt.Sprintf("the host held up the sends of %s: up to %.1f %% of the relayed cells may have left after their deadline; stop other programs, give the nodes more cores, or use --realtime",
			l.network.List(late), 100*lateShare))
	}
	if len(overflowed) > 0 {
		warnings = append(warnings, fmt.Sprintf("the sockets of %s overflowed, and those losses are not the relays' own; lower the rates, or raise net.core.rmem_max", l.network.List(overflowed)))
	}
	return warnings
}
