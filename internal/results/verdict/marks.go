package verdict

import (
	"slices"

	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// markAlarms is the rate of false alarms at which a flow counts as linked.
const markAlarms = 0.01

// scoreMarks returns nil without marks.
func (j *Judgement) scoreMarks() *summary.Marks {
	e := &j.Network.Adversary
	if len(e.Marks.Links) == 0 {
		return nil
	}
	m, linked, flagged := &summary.Marks{FalseAlarms: markAlarms}, 0.0, 0.0
	for _, session := range j.Result.Sessions {
		for _, sign := range session.Signs {
			link, carries, alarm := e.Marks.Links[sign.Link], false, 0.0
			if sign.P <= markAlarms {
				alarm = 1
			}
			for _, flow := range j.Network.Session(j.Draws[session.Index].Entries).Flows {
				if !flow.Path.Crosses(link) {
					continue
				}
				behind := e.Heard(flow.Path[slices.Index(flow.Path, link[1]) : len(flow.Path)-1])
				if carries = carries || slices.Contains(behind, sign.Node); len(behind) > 0 && behind.Destination() == sign.Node {
					m.Flows, linked = m.Flows+1, linked+alarm
				}
			}
			if !carries {
				m.Others, flagged = m.Others+1, flagged+alarm
			}
		}
	}
	m.Linked, m.Flagged = summary.Figure(linked/float64(m.Flows)), summary.Figure(flagged/float64(m.Others))
	var seconds summary.Figure
	for i := 0; j.Summary != nil && i < len(j.Summary.Flows); i++ {
		f, weight := &j.Summary.Flows[i], summary.Figure(j.Summary.Flows[i].Seconds)
		var path topology.Path
		for _, name := range f.Path {
			id, _ := j.Network.Lookup(name)
			path = append(path, id)
		}
		if e.Marks.On(path) && f.Pace != nil && f.MeanDelay.Planned.Known() {
			m.Loss.Planned, m.Loss.Measured, seconds = m.Loss.Planned+weight*f.PlannedLoss, m.Loss.Measured+weight*f.Loss, seconds+weight
			m.MeanDelay.Planned, m.MeanDelay.Measured = m.MeanDelay.Planned+weight*f.MeanDelay.Planned, m.MeanDelay.Measured+weight*f.MeanDelay.Measured
		}
	}
	m.Loss.Planned, m.Loss.Measured, m.MeanDelay.Planned, m.MeanDelay.Measured = m.Loss.Planned/seconds, m.Loss.Measured/seconds, m.MeanDelay.Planned/seconds, m.MeanDelay.Measured/seconds
	return m
}
