package conductor

import (
	"fmt"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/node/control"
	"github.com/veilhop/veilhop/internal/node/pacer"
	"github.com/veilhop/veilhop/internal/results/summary"
)

const (
	// maxOffset is the error of a clock that begins to blur the session boundaries.
	maxOffset = 10 * time.Millisecond
	saveEvery = 2 * time.Second
)

// finish ends the session that is playing.
func (c *Conductor) finish(end time.Time) {
	if s := c.playing; s != nil {
		s.end, c.ended, c.playing = end, append(c.ended, s), nil
		c.Ran(s.outcome, s.inside, s.wall, s.wall.Add(end.Sub(s.start)))
	}
}

// closing returns when the counts of a session that has ended are final. Cells that are carried can arrive throughout the next.
func (c *Conductor) closing(s *session) time.Time {
	if c.Lasting > 0 {
		return s.end.Add(c.Duration)
	}
	return s.end
}

// settle enters the counts of the sessions that have ended, for as long as they are ready.
func (c *Conductor) settle(ready func(*session) bool) {
	for ; len(c.ended) > 0 && ready(c.ended[0]); c.ended = c.ended[1:] {
		c.enter(c.ended[0])
	}
}

func (c *Conductor) enter(s *session) {
	counts := summary.Counts{Length: s.end.Sub(s.start), Windows: s.windows, Partial: s.cut}
	reports, machines := make([]control.SessionReport, len(c.Nodes)), make([]uint64, len(c.Nodes))
	var late []topology.ID
	c.Fleet.each(func(id int, m *member) {
		if !slices.Contains(m.timely, s.number) {
			late = append(late, topology.ID(id))
		}
		m.timely = slices.DeleteFunc(m.timely, func(number uint32) bool { return number <= s.number })
		report, stale := m.take(s.number, len(s.parts.Nodes[id].Ends), c.closing(s))
		reports[id], machines[id], counts.Partial = report, m.reply.Machine, counts.Partial || stale
		counts.Nodes = append(counts.Nodes, summary.NodeCounts{Air: report.Air, Relaying: report.Relaying})
		c.Ledger.MaxDelays[id] = max(c.Ledger.MaxDelays[id], report.MaxDelay)
	})
	if len(late) > 0 {
		if c.Ledger.Incomplete++; c.Ledger.Incomplete == 1 {
			c.Warn("a session began without all its nodes: the parts of %s came late; unless they were down, %s", c.List(late), c.advice())
		}
	}
	for f, ends := range s.parts.Ends {
		path := s.outcome.Layout.Flows[f].Path
		flow := summary.FlowCounts{Apart: machines[path[0]] != machines[path.Destination()]}
		for i, id := range [...]topology.ID{path[0], path.Destination()} {
			flow.Whole.Add(reports[id].Ends[ends[i]])
			flow.Steady.Add(reports[id].Flows[ends[i]])
			flow.Messages.Add(reports[id].Messages[ends[i]])
		}
		counts.Flows = append(counts.Flows, flow)
	}
	c.Ledger.Add(s.outcome, &counts)
	c.Tell(s.outcome, s.wall, func(f, i int) []time.Duration {
		id := s.outcome.Layout.Flows[f].Path[i]
		if label := int(s.parts.Labels[f][id]); i > 0 && label < len(reports[id].Arrivals) {
			return reports[id].Arrivals[label]
		}
		return nil
	})
}

// advice says what helps against parts that come late. A node takes one part in each round trip.
func (c *Conductor) advice() string {
	trip := c.Fleet.roundTrip()
	if needed := max(3*trip, baseLead+5*c.Fleet.spread()); c.Duration < needed {
		return fmt.Sprintf("use a --duration of at least %v", (needed + 50*time.Millisecond).Round(100*time.Millisecond))
	}
	return fmt.Sprintf("a host was too busy, its clock is wrong, or its control path stalled for %v, with a round trip of %v", c.lead.Round(time.Millisecond), trip.Round(100*time.Microsecond))
}

// turnaround returns the part of its deadline that a node cannot use. A cell that an emulated link
// holds back has been read before it arrives, which gives so much of that time back.
func turnaround(network *spec.Network, id topology.ID, budgets pacer.Budgets) time.Duration {
	node := &network.Nodes[id]
	copies := 1 + len(node.Neighbours) // with the sniffer's
	if network.Multicast {
		copies = 2
	}
	needed := budgets.Turnaround(node.VisibleDeadline(), node.Tick, network.HeardRate(id), node.Rate, copies)
	var longest time.Duration
	for _, from := range network.Heard(id) {
		longest = max(longest, needed-network.Link(from, id).Delay)
	}
	return longest
}

func (c *Conductor) save() error {
	began := time.Now()
	c.Ledger.Heard, c.Facts.Seats = nil, map[string]public.Seat{}
	c.Ledger.Turnarounds = make([]time.Duration, len(c.Nodes))
	machines := map[uint64]int{}
	c.Fleet.each(func(id int, m *member) {
		c.Ledger.Nodes[id], c.Ledger.Heard = m.total, append(c.Ledger.Heard, map[topology.ID]uint64{})
		for i, count := range m.heard {
			c.Ledger.Heard[id][m.hears[i]] = count
		}
		if m.reply != nil {
			if machines[m.reply.Machine] == 0 {
				machines[m.reply.Machine] = len(machines) + 1
			}
			c.Facts.Seats[m.Name] = public.Seat{Machine: machines[m.reply.Machine], CPU: m.reply.CPU, Control: m.address}
			c.Ledger.Turnarounds[id] = turnaround(c.Network, topology.ID(id), m.reply.Costs.Budgets())
		}
		for _, warning := range m.warnings {
			c.Warn("%s: %s", m.Name, warning)
		}
		if m.restarts > 0 {
			c.Warn("%s restarted during the run, and up to %v of its counts are lost each time", m.Name, m.reportEvery)
		}
		if m.offset > maxOffset {
			c.Warn("the clock of %s is off by more than %v, so its sessions begin at the wrong time; synchronize the hosts with NTP or PTP", m.Name, maxOffset)
		}
	})
	err := c.Save(c.Net)
	c.saveAfter = time.Now().Add(max(saveEvery, 100*time.Since(began)))
	return err
}
