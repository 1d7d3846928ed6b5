package summary

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// turnaroundWarnings name the relays whose deadline is so short that the time which they
// need for a cell shows in the figures. The plan is the paper's, in which a relay takes none.
func (l *Ledger) turnaroundWarnings() []string {
	const leastShown = 0.01
	var relays []topology.ID
	var longest time.Duration
	var worst float64
	for id, turnaround := range l.Turnarounds {
		if share := l.lostTo(turnaround, id); share > leastShown {
			relays = append(relays, topology.ID(id))
			longest, worst = max(longest, turnaround), max(worst, share)
		}
	}
	if len(relays) == 0 {
		return nil
	}
	return []string{fmt.Sprintf("%s need up to %v of their deadline to read and send a cell, so each relays up to %.1f %% less than planned; for this host's figures, plan with a deadline that is so much shorter",
		l.network.List(relays), longest.Round(time.Microsecond), 100*worst)}
}

// lostTo returns the share of a node's planned cells that it would not relay with a shorter deadline, by Theorem 1.
func (l *Ledger) lostTo(turnaround time.Duration, id int) float64 {
	var planned, lost float64
	for queue, cells := range l.lanes[id] {
		left := max(queue.deadline-turnaround.Seconds(), 0)
		planned += cells
		lost += cells * (1 - ratio(queue.Throughput(left), queue.Throughput(queue.deadline)))
	}
	return ratio(lost, planned)
}

// lossWarnings name, for each flow that lost far more than planned, the place where most
// cells went missing. Each place is named once.
func (l *Ledger) lossWarnings() (warnings []string) {
	const margin, mostNamed = 0.04, 10
	named := map[string]bool{}
	for _, key := range slices.Sorted(maps.Keys(l.flows)) {
		total := l.flows[key]
		// Losses come in bursts, so the noise is taken as that of counts, and not of a share.
		loss, noise := total.steady.compare((*entry).Loss), 4*math.Sqrt(2/float64(total.Sent+1))
		if total.phased > 0 { // a session's phases can decide between all and nothing
			noise += 1 / math.Sqrt(float64(total.phased))
		}
		if l.network.Adversary.Marks.On(total.path) || !loss.Measured.Known() || float64(loss.Measured-loss.Planned) < margin+noise {
			continue
		}
		if cause := l.worstPlace(total.path); !named[cause] && len(named) < mostNamed {
			named[cause] = true
			warnings = append(warnings, fmt.Sprintf("path %s lost %.0f %% of its cells, and the plan says %.0f %%: %s", l.network.List(total.path), 100*loss.Measured, 100*loss.Planned, cause))
		}
	}
	return warnings
}

func (l *Ledger) worstPlace(path topology.Path) string {
	worst, cause := 0.01, "no hop stands out over the whole run, so a node or a link was down for some of it; see the logs"
	consider := func(share float64, text string) {
		if share > worst {
			worst, cause = share, text
		}
	}
	for i := 1; i < len(path); i++ {
		consider(l.onLink(path[i-1], path[i]))
		consider(l.atNode(path[i]))
	}
	return cause
}

// onLink relies on every cell going to all of its sender's neighbours.
func (l *Ledger) onLink(from, to topology.ID) (share float64, cause string) {
	if l.Heard == nil {
		return 0, ""
	}
	sender, receiver, sent := &l.Nodes[from].Counts, &l.Nodes[to].Counts, l.Nodes[from].Sent()
	a, b, missing := l.network.Nodes[from].Name, l.network.Nodes[to].Name, sent-min(l.Heard[to][from], sent)
	if sender[tally.Unkeyed] > missing {
		return ratio(sender[tally.Unkeyed], sent), fmt.Sprintf("%s sent %d cells while a link had no key; check that it reaches the link port of %s", a, sender[tally.Unkeyed], b)
	}
	switch most := missing / 2; {
	case receiver[tally.SocketDrops] > most:
		cause = "its socket overflowed; lower the rates, or give it more cores"
	case receiver[tally.Stranger] > most:
		cause = fmt.Sprintf("they come from an address that is not %s's; remove the address translation between them, or correct its address", a)
	case sender[tally.SendErrors] > most:
		cause = fmt.Sprintf("the kernel of %s refused them, as behind a full queue or a neighbour that is down; its log has the error", a)
	default:
		cause = "the network dropped them, as a shaper, a full queue or a firewall does; look at tc -s qdisc on the way, and lower the rate or state the link's loss"
	}
	return ratio(missing, sent), fmt.Sprintf("%.0f %% of the cells of %s never reached %s: %s", 100*ratio(missing, sent), a, b, cause)
}

func (l *Ledger) atNode(id topology.ID) (share float64, cause string) {
	c, name := &l.Nodes[id].Counts, l.network.Nodes[id].Name
	if share = ratio(c[tally.DeadlineDrops]+c[tally.QueueDrops], c[tally.DataIn]) - l.relays[id].Loss(); share < ratio(c[tally.BadSeal], c[tally.DataIn]) {
		return ratio(c[tally.BadSeal], c[tally.DataIn]), fmt.Sprintf("%d cells reached %s with a broken seal, so a relay on the way altered them", c[tally.BadSeal], name)
	}
	return share, fmt.Sprintf("%s dropped %.0f %% more than planned, because cells came in bursts or it was held up; lengthen its deadline, lower the rates, or give it a core", name, 100*share)
}
