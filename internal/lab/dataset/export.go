package dataset

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/measure"
	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/files/text"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/program"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// An Export says what to write.
type Export struct {
	Out      string
	Captures []string
	// Train is the share of the sessions that keep their labels. Nil is half, or as in an earlier export.
	Train *float64
	// Pairs asks for pairs of flows instead of sessions. Together, the two would give each other's labels away.
	Pairs bool
	// SameNames gives the two files of a flow one name in the test part too, which gives its labels away.
	SameNames bool
	Progress  plan.Progress
}

// Export writes a data set into a folder that is new or empty.
func (r *Run) Export(e Export) (warnings []string, err error) {
	reading, warnings, err := r.read(e.Captures, e.Progress)
	if err == nil {
		err = r.split(e.Train)
	}
	if err == nil {
		err = runfolder.Claim(e.Out, r.File)
	}
	if err != nil {
		return nil, program.BadInput(err)
	}
	findings := r.audit(reading)
	if err := r.remember(findings); err != nil {
		return nil, err
	}
	if r.Edited() {
		warnings = append(warnings, "answers to this export can get no clean verdict: network.yaml was changed after the run; put the original back")
	}
	for _, missing := range findings.Missing {
		warnings = append(warnings, "answers to this export can get no clean verdict: "+missing)
	}
	w := writer{Run: r, out: e.Out, heard: map[int]*measure.Recording{}}
	for _, session := range reading.Sessions {
		w.heard[session.Index] = session.AsHeard().Recording
	}
	warnings = append(warnings, r.Warnings()...)
	if e.Pairs {
		ofPairs, err := w.pairs(e)
		return append(warnings, ofPairs...), err
	}
	if why := r.sessionsUnscorable(); why != nil {
		warnings = append(warnings, "veilhop score will refuse answers to this export: "+why.Error())
	}
	ofNames, err := w.respelled()
	return append(warnings, ofNames...), errors.Join(err, w.sessions())
}

type writer struct {
	*Run
	out string
	// heard holds the sessions that the capture covers, each as its own adversary heard it.
	heard map[int]*measure.Recording
}

// cells returns a channel's, from the start of a session.
func (w writer) cells(session int, id topology.ID) []time.Duration {
	if w.heard[session] == nil {
		return nil
	}
	return w.heard[session].Tracks[id].Sent
}

func seconds(d time.Duration) string { return strconv.FormatFloat(d.Seconds(), 'f', 9, 64) }

func writeFile(path string, write func(io.Writer)) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	buffered := bufio.NewWriter(file)
	write(buffered)
	return errors.Join(buffered.Flush(), file.Close())
}

// table writes a CSV file.
func (w writer) table(name string, header []string, rows func(row func(...string))) error {
	return writeFile(filepath.Join(w.out, name), func(out io.Writer) {
		row := func(fields ...string) { _ = text.WriteRow(out, fields...) } // whose error comes again at the end
		row(header...)
		rows(row)
	})
}

func (w writer) sessions() error {
	facts := *w.Facts
	facts.Windows, facts.Seats = []public.Window{}, nil
	each := func(visit func(id string, session int)) {
		for id, session := range w.Order {
			visit(strconv.Itoa(id), session)
		}
	}
	more := detailsOf(w.Network)
	err := errors.Join(runfolder.Write(w.out, runfolder.PublicFile, facts),
		w.table("prior.csv", more.header("label", "probability", "paths"), func(row func(...string)) {
			for s, entry := range w.Prior.Entries() {
				named := runfolder.Name(w.Network, topology.Draw{Entries: []int{s}})
				row(more.fields(&named, strconv.Itoa(s), strconv.FormatFloat(entry.Probability, 'g', -1, 64), pathsAsJSON(named.Paths))...)
			}
		}),
		w.table("sessions.csv", []string{"session", "part", "seconds"}, func(row func(...string)) {
			each(func(id string, session int) {
				row(id, map[bool]string{true: "train", false: "test"}[session < w.Train], seconds(w.Facts.Windows[session].End.Sub(w.Facts.Windows[session].Start)))
			})
		}),
		w.table("labels.csv", more.header("session", "label", "paths", "covert"), func(row func(...string)) {
			each(func(id string, session int) {
				if d := w.draws[session]; session < w.Train {
					named := runfolder.Name(w.Network, d)
					row(more.fields(&named, id, strings.Trim(fmt.Sprint(d.Entries), "[]"), pathsAsJSON(named.Paths), namesAsJSON(named.Covert))...)
				}
			})
		}),
		w.table("cells.csv", []string{"session", "channel", "time"}, func(row func(...string)) {
			each(func(id string, session int) {
				for node := range w.Nodes {
					for _, at := range w.cells(session, topology.ID(node)) {
						row(id, w.Nodes[node].Name, seconds(at))
					}
				}
			})
		}))
	if w.Unknown != nil {
		err = errors.Join(err, w.adversaries())
	}
	if summary.AdversaryOf(w.Network).CorruptCount > 0 {
		err = errors.Join(err, w.corrupt(more))
	}
	return err
}

// adversaries writes the nodes of each session's own. Without them, a channel that is not heard would pass for a silent one.
func (w writer) adversaries() error {
	return w.table("adversaries.csv", []string{"session", "hears", "corrupt"}, func(row func(...string)) {
		for id, session := range w.Order {
			nodes := w.Facts.Inside[session].Nodes
			row(strconv.Itoa(id), namesAsJSON(nodes.Hears), namesAsJSON(nodes.Corrupt))
		}
	})
}

// corrupt writes a row for each sight, and then one for each of its data cells.
func (w writer) corrupt(more details) error {
	header := []string{"session", "flow", "node", "from", "next", "peer", "time"}
	if more.replies {
		header = append(header, "reply")
	}
	return w.table("corrupt.csv", header, func(row func(...string)) {
		for id, session := range w.Order {
			for i, s := range w.Facts.Inside[session].Sights {
				write := func(at string) {
					fields := []string{strconv.Itoa(id), strconv.Itoa(i), s.Node, s.From, s.Next, s.Peer, at, strconv.FormatBool(s.Reply)}
					row(fields[:len(header)]...)
				}
				write("")
				for _, at := range s.Data {
					write(seconds(at))
				}
			}
		}
	})
}
