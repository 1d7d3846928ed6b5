package score

import (
	"fmt"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/attacker"
	"github.com/veilhop/veilhop/internal/eavesdrop/marks"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// Marks scores the search for them. Draws is indexed like the attacker's sessions, and flows are those of the
// run's summary. It returns nil if the adversary marks nothing.
func Marks(result *attacker.Result, draws []topology.Draw, flows []summary.Flow) *summary.Marks {
	network := result.Reading.Network()
	mark := &network.Adversary.Marks
	if len(mark.Links) == 0 {
		return nil
	}
	m := &summary.Marks{FalseAlarms: marks.FalseAlarms}
	var linked, flagged float64
	short := 0
	for i, session := range result.Sessions {
		if !marks.Testable(mark.Mark, result.Reading.Sessions[i].Whole) {
			short++
			continue
		}
		own := network.Against(result.Reading.Facts.AdversaryOf(network, session.Index))
		for _, sign := range session.Signs {
			carries, ends := flowsThrough(own, draws[i], mark.Links[sign.Link], sign.Node)
			m.Flows += ends
			if !carries {
				m.Others++
			}
			if sign.Shows() {
				linked += float64(ends)
			}
			if sign.Shows() && !carries {
				flagged++
			}
		}
	}
	m.Linked, m.Flagged = summary.Figure(linked/float64(m.Flows)), summary.Figure(flagged/float64(m.Others))
	if short > 0 {
		m.LeftOut = fmt.Sprintf("the search for marks leaves out %d of %d sessions, which have too few slots for it to find any; that takes a --duration of at least %v, and finding most takes about three times that",
			short, len(result.Sessions), (marks.FewestSlots * mark.Slot).Round(time.Millisecond))
	}
	addCosts(m, network, flows)
	return m
}

// flowsThrough says whether a channel carries a flow behind a marked link, and of how many such flows it is the last
// relay that is heard.
func flowsThrough(network *spec.Network, d topology.Draw, link [2]topology.ID, channel topology.ID) (carries bool, ends int) {
	for _, flow := range network.Session(d.Entries).Flows {
		if !flow.Path.Crosses(link) {
			continue
		}
		behind := network.Adversary.Heard(flow.Path.Senders()[slices.Index(flow.Path, link[1]):])
		carries = carries || slices.Contains(behind, channel)
		if len(behind) > 0 && behind.Destination() == channel {
			ends++
		}
	}
	return carries, ends
}

// addCosts averages the loss and the delay of the marked flows over their time.
func addCosts(m *summary.Marks, network *spec.Network, flows []summary.Flow) {
	var seconds summary.Figure
	for _, flow := range flows {
		var path topology.Path
		for _, name := range flow.Path {
			id, _ := network.Lookup(name)
			path = append(path, id)
		}
		if !network.Adversary.Marks.On(path) || flow.Pace == nil || !flow.MeanDelay.Planned.Known() {
			continue
		}
		weight := summary.Figure(flow.Seconds)
		seconds += weight
		m.Loss.Planned += weight * flow.PlannedLoss
		m.Loss.Measured += weight * flow.Loss
		m.MeanDelay.Planned += weight * flow.MeanDelay.Planned
		m.MeanDelay.Measured += weight * flow.MeanDelay.Measured
	}
	for _, figure := range []*summary.Figure{&m.Loss.Planned, &m.Loss.Measured, &m.MeanDelay.Planned, &m.MeanDelay.Measured} {
		*figure /= seconds
	}
}
