//go:build linux

package core

import (
	"syscall"
	"time"

	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/node/control"
	"github.com/veilhop/veilhop/internal/node/medium"
	"github.com/veilhop/veilhop/pkg/wire"
)

// A Status is a snapshot of a node. Taking one does not touch the paced thread.
type Status struct {
	Tally    tally.Tally
	Sessions []control.SessionReport
	// Flows adds up the flow ends of every session so far.
	Flows  tally.Flow
	Queued int
	// SentBytes is the UDP payload of every copy of every cell, the tap's aside.
	SentBytes uint64
	// PredictedLoss and Covert describe the latest part.
	PredictedLoss float64
	Covert        bool
	// SendFailure is the latest reason for which the kernel refused a cell, and
	// FailedTo the cell's recipient.
	SendFailure syscall.Errno
	FailedTo    string
}

// Status returns the node's counts.
func (n *Node) Status() *Status {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	status := &Status{Tally: n.counts.Snapshot(), Flows: n.retired, Queued: int(n.queued.Load()), SentBytes: n.copies.Load() * wire.CellSize}
	failure := n.sendFail.Load()
	status.SendFailure, status.FailedTo = syscall.Errno(uint32(failure)), "the sniffer"
	if recipient := int(failure >> 32); recipient > 0 && n.Group.IsValid() {
		status.FailedTo = "its group"
	} else if recipient > 0 {
		status.FailedTo = n.Links.Out[recipient-1].Name
	}
	// The kernel counts packets, and a coalesced one holds many cells. The gaps say how many.
	packets := n.Channel.Drops()
	status.Tally.Counts[tally.SocketDrops] = max(packets, min(n.missed.Load(), packets*(medium.MaxCoalesced/wire.CellSize)))
	for _, s := range n.sessions {
		report := s.report()
		for _, end := range report.Ends {
			status.Flows.Add(end)
		}
		status.Sessions = append(status.Sessions, report)
		status.PredictedLoss, status.Covert = s.PredictedLoss, false
		for _, r := range s.Routes {
			status.Covert = status.Covert || r.Action == control.Queue
		}
	}
	return status
}

func (n *Node) remember(s *session) {
	if len(n.sessions) == control.KeptSessions {
		for _, end := range n.sessions[0].report().Ends {
			n.retired.Add(end)
		}
		n.sessions = append(n.sessions[:0], n.sessions[1:]...)
	}
	n.sessions = append(n.sessions, s)
}

func (s *session) report() control.SessionReport {
	report := control.SessionReport{Session: s.Session, MaxDelay: time.Duration(s.maxDelay.Load())}
	report.Air, report.Relaying = s.air.Snapshot(), s.relaying.Snapshot()
	for i := range s.ends {
		counts, messages := s.wiring.Counts(i)
		if s.Poll > 0 {
			report.Messages = append(report.Messages, messages)
		}
		if e := &s.ends[i]; e.sealer != nil {
			counts.Sent = e.cells.Load()
		} else {
			counts.Delivered = e.cells.Load()
		}
		report.Ends, report.Flows = append(report.Ends, counts), append(report.Flows, s.ends[i].steady.Snapshot())
	}
	return report
}
