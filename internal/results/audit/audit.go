// Package audit holds a capture to what the true sessions put on the air. One that lacks a part of that
// could hide a leak, whoever attacks it.
package audit

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/listen"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// FewestEpochs on a typical channel let even a visible link go unnoticed.
const FewestEpochs = 100

// Findings are what stands between a capture and a clean verdict.
type Findings struct {
	// Missing says where the capture is not what the plan puts on the air, and how to get that.
	Missing []string `json:"missing"`
	// TooShort is set if a typical channel has under FewestEpochs in a session.
	TooShort bool `json:"too_short"`
}

// Note adds a sentence to Missing, unless it is there.
func (f *Findings) Note(format string, args ...any) {
	sentence := fmt.Sprintf(format, args...)
	if !slices.Contains(f.Missing, sentence) {
		f.Missing = append(f.Missing, sentence)
	}
}

// A Run is what is audited.
type Run struct {
	*listen.Reading
	// Draws is indexed like Facts.Windows.
	Draws []topology.Draw
	// Summary has what the nodes counted, and may be nil. Behind holds the nodes that could not keep their schedule.
	Summary *summary.Summary
	Behind  []topology.ID
}

// Of audits a run.
func Of(r Run) Findings {
	air := onAir(r)
	silentByPlan := len(r.Sessions) > 0 && air.total() == 0 // so that no length would bring more cells
	f := Findings{TooShort: tooShort(r.Sessions) && !silentByPlan}
	f.checkTime(r, air)
	f.checkChannels(r, air)
	if len(r.Behind) > 0 {
		f.Note("the host could not keep the schedule of %s; lower the rates, set a tick, or give the nodes more cores", r.Network().List(r.Behind))
	}
	if r.Summary != nil && 10*r.Summary.Incomplete > r.Summary.Sessions {
		f.Note("%d of the %d sessions began without all their nodes, so what ran is not what is scored; use a longer --duration, or a less busy host", r.Summary.Incomplete, r.Summary.Sessions)
	}
	return f
}

func tooShort(sessions []listen.Session) bool {
	var epochs []int
	for _, session := range sessions {
		if session.MedianCells() > 0 {
			epochs = append(epochs, session.MedianCells())
		}
	}
	slices.Sort(epochs)
	return len(epochs) == 0 || epochs[len(epochs)/2] < FewestEpochs
}

// checkTime looks for stretches of the run without any cell.
func (f *Findings) checkTime(r Run, air *air) {
	// A gap passes if it is short, a small share of the run, or as long as a few gaps between cells.
	const short, smallShare, fewGaps = 0.3, 0.05, 10
	const silentShare = 0.25
	windows := r.Facts.Windows
	length := windows[len(windows)-1].End.Sub(windows[0].Start).Seconds()
	var listened time.Duration
	for _, session := range r.Sessions {
		listened += session.Length
	}
	tolerance := max(short, smallShare*length)
	if air.total() > 0 {
		tolerance = max(tolerance, fewGaps*listened.Seconds()/air.total())
	}
	late := r.Late
	for i := len(windows) - 1; air.quiet[i]; i-- {
		late -= windows[i].End.Sub(windows[i].Start)
	}
	if late.Seconds() > tolerance {
		f.Note("the capture ends %.1f s before the run does, so it is truncated; give all its files with --capture, or keep capturing until the run ends", late.Seconds())
	}
	silent := length - (r.Early + r.Late + listened).Seconds()
	if silent > max(tolerance, silentShare*length) && len(r.Behind) == 0 {
		f.Note("for %.1f of %.1f s the capture has no cell at all; give all its files with --capture, or stop what stalls the host", silent, length)
	}
}

// checkChannels compares each channel's number of cells with the plan's.
func (f *Findings) checkChannels(r Run, air *air) {
	const share, sigmas = 0.1, 5
	const surelySome = 15 // cells, of which chance sends none once in three million
	var absent, thinned, crowded []topology.ID
	thinnest := 1.0
	for node, expected := range air.expected {
		id, heard := topology.ID(node), air.heard[node]
		room := share*expected + sigmas*math.Sqrt(expected)
		switch {
		case heard == 0 && expected > surelySome:
			absent = append(absent, id)
		case heard < expected-room && !slices.Contains(r.Behind, id):
			thinned = append(thinned, id)
			thinnest = min(thinnest, heard/expected)
		case heard > expected+room+air.strays[node]:
			crowded = append(crowded, id)
		}
	}
	network := r.Network()
	if len(absent) > 0 {
		f.Note("the capture has no cell of %s; capture where they are heard too, and give each file with --capture", network.List(absent))
	}
	if len(thinned) > 0 {
		f.Note("the capture has as little as %.0f %% of the planned cells of %s; if they were sent, capture without sampling and with a larger buffer (tcpdump -B), and otherwise see the run's warnings", 100*thinnest, network.List(thinned))
	}
	if len(crowded) > 0 {
		f.Note("the capture has more cells of %s than the plan sends; capture each packet once and with its recipient, and keep the clocks within a tenth of a session", network.List(crowded))
	}
}
