package verdict

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// notes collects the sentences that apply.
type notes []string

func (n *notes) add(applies bool, format string, args ...any) {
	if applies {
		*n = append(*n, fmt.Sprintf(format, args...))
	}
}

// uncaptured says where the capture is not what the plan puts on the air.
func (j *Judgement) uncaptured(behind []topology.ID) (missing notes) {
	r, windows := j.Result, j.Facts.Windows
	length := windows[len(windows)-1].End.Sub(windows[0].Start).Seconds()
	expected, heard, slack, quiet := j.onAir()
	var absent, thinned, crowded []topology.ID
	total, thinnest := 0.0, 1.0
	for id, want := range expected {
		total += want
		switch noise := 0.1*want + 5*math.Sqrt(want); {
		case heard[id] == 0 && want > 15:
			absent = append(absent, topology.ID(id))
		case heard[id] < want-noise:
			thinned, thinnest = append(thinned, topology.ID(id)), min(thinnest, heard[id]/want)
		case heard[id] > want+noise+slack[id]:
			crowded = append(crowded, topology.ID(id))
		}
	}
	thinned = slices.DeleteFunc(thinned, func(id topology.ID) bool { return slices.Contains(behind, id) })
	listened := 0.0
	for _, session := range r.Sessions {
		listened += session.Length.Seconds()
	}
	tolerance := max(0.3, 0.05*length, 10*listened/total)
	late := r.Late
	for i := len(windows) - 1; quiet[i]; i-- {
		late -= windows[i].End.Sub(windows[i].Start).Seconds()
	}
	missing.add(late > tolerance, "the capture ends %.1f s before the run does, so it is truncated; give all its files with --capture, or keep capturing until the run ends", late)
	silent := length - r.Early - r.Late - listened
	missing.add(silent > max(tolerance, 0.25*length) && len(behind) == 0, "for %.1f of %.1f s the capture has no cell at all; give all its files with --capture, or stop what stalls the host", silent, length)
	missing.add(len(absent) > 0, "the capture has no cell of %s; capture where they are heard too, and give each file with --capture", j.Network.List(absent))
	missing.add(len(thinned) > 0, "the capture has as little as %.0f %% of the planned cells of %s; if they were sent, capture without sampling and with a larger buffer (tcpdump -B), and otherwise see the run's warnings", 100*thinnest, j.Network.List(thinned))
	missing.add(len(crowded) > 0, "the capture has more cells of %s than the plan sends; capture each packet once and with its recipient, and keep the clocks within a tenth of a session", j.Network.List(crowded))
	missing.add(len(behind) > 0, "the host could not keep the schedule of %s; lower the rates, set a tick, or give the nodes more cores", j.Network.List(behind))
	if run := j.Summary; run != nil {
		missing.add(10*run.Incomplete > run.Sessions, "%d of the %d sessions began without all their nodes, so what ran is not what is scored; use a longer --duration, or a less busy host", run.Incomplete, run.Sessions)
	}
	return missing
}

// onAir returns, by node, the cells that the true sessions send while the capture listens,
// the cells that it has, and how many may stray in from a neighbouring session. Quiet holds the windows in
// which no node sends that the eavesdropper hears.
func (j *Judgement) onAir() (expected, heard, slack []float64, quiet map[int]bool) {
	const blur = 0.02 // seconds
	n := j.Network
	expected, heard, slack = make([]float64, len(n.Nodes)), make([]float64, len(n.Nodes)), make([]float64, len(n.Nodes))
	builder, quiet := lanes.NewBuilder(n.Graph), map[int]bool{}
	for _, session := range j.Result.Sessions {
		d := j.Draws[session.Index]
		layout, err := builder.Build(n.Session(d.Entries), d.Covert)
		if err != nil {
			continue // the attacker has laid out all that the strategy can draw
		}
		layout.AddCover(n.Graph, d.Cover)
		quiet[session.Index] = true
		for _, fragment := range layout.Fragments {
			hops, wait, kept := lanes.HopsAlong(n.Graph, fragment.Nodes), time.Duration(0), 1.0
			lanes.Sending(n.Graph, fragment.Nodes, fragment.Rate, func(id topology.ID, rate float64) {
				if id != fragment.Nodes[0] {
					wait, hops = wait+hops[0].Delay+n.Nodes[id].Mix.Mean(), hops[1:]
				}
				if i := slices.Index(fragment.Nodes, id); i > 0 && n.Adversary.Marks.On(fragment.Nodes[i-1:i+1]) {
					kept *= 1 - n.Adversary.Marks.Drop/2
				}
				if slack[id] += rate * wait.Seconds(); n.Adversary.Hears(id) {
					expected[id] += kept * rate * max(session.Length.Seconds()-wait.Seconds(), 0)
					quiet[session.Index] = false
				}
			})
		}
		for id, track := range session.Tracks {
			heard[id] += float64(len(track.Epochs))
			slack[id] += blur * n.Nodes[id].Rate
		}
	}
	return expected, heard, slack, quiet
}

// untested says which tests could not have fired, and notes how weak a leak they would have shown.
func (j *Judgement) untested() (missing notes) {
	meter, gridless := j.Result.Meter, map[int]bool{}
	for _, h := range j.hops {
		if none, known := gridless[h.Pair]; meter.All[h.Pair].Locked {
			gridless[h.Pair] = (none || !known) && !h.Tracks[meter.All[h.Pair].To].Beats()
		}
	}
	if maps.DeleteFunc(gridless, func(_ int, none bool) bool { return !none }); len(gridless) > 0 {
		from, to := meter.Names(slices.Min(slices.Collect(maps.Keys(gridless))))
		missing.add(true, "%d pairs could not be tested, such as %s and %s, because no grid shows in their times; capture with microsecond times, lengthen the sessions, or use schedule: {erlang: 16}", len(gridless), from, to)
		return missing
	}
	sensitivity, testable := j.sensitivity()
	j.Verdict.Sensitivity = sensitivity
	missing.add(!testable, "no leak that was planted was found, so a real one would not be; use a longer --duration, or more --sessions")
	missing.add(j.blind, "the eavesdropper could not follow links that the plan gives away, so it could have missed a leak too; use a longer --duration, above all behind a mix, and keep the clocks within 250 ms")
	missing.add(j.blind && j.unlisted != nil && !j.Network.Fair, "a fragment that gets no rate cannot be seen at all; allocation: fair gives each one some")
	return missing
}
