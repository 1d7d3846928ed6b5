package control_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/lab/conductor"
	"github.com/veilhop/veilhop/internal/model/steady"
	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/model/workload"
	"github.com/veilhop/veilhop/internal/node/control"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/test/networks"
)

func TestEachPartIsPaddedAndNamesOnlyNeighbours(t *testing.T) {
	network := networks.Parse(t, networks.Switch("covert: [M1, M2]")).Network
	planner, sizes := plan.NewPlanner(network), control.SizesFor(network)
	padded, bare := map[int]bool{}, map[int]bool{}
	for session := range network.Prior.Entries() {
		o, err := planner.Prepare(networks.Draw(network, session))
		if err != nil {
			t.Fatal(err)
		}
		for id, part := range conductor.Split(network, o, o.Windows(time.Second), rand.New(rand.NewPCG(1, 1))).Nodes {
			frame, err := control.Encode(&control.Request{Part: &part}, sizes.Part())
			f := bytes.NewBuffer(frame)
			if err != nil {
				t.Fatal(err)
			}
			padded[f.Len()], bare[len(strings.TrimRight(f.String(), " "))] = true, true
			near := topology.SetOf(network.Nodes[id].Neighbours...).Union(topology.SetOf(network.Heard(topology.ID(id))...))
			for other, node := range network.Nodes {
				if !near.Has(topology.ID(other)) && strings.Contains(f.String(), `"`+node.Name+`"`) {
					t.Fatalf("the part of %s names %s", network.Nodes[id].Name, node.Name)
				}
			}
		}
	}
	if len(padded) != 1 || len(bare) < 3 {
		t.Errorf("%d sizes with padding, and %d without", len(padded), len(bare))
	}
}

// parallelFlows returns a network with so many flows in its one session.
func parallelFlows(flows int, line string) string {
	var links, paths []string
	for i := range flows {
		links, paths = append(links, fmt.Sprintf("S%d: [D]", i)), append(paths, fmt.Sprintf("[S%d, D]", i))
	}
	return fmt.Sprintf("rate: 100\ndeadline: 1s\nlinks: {%s}\nsessions: [{paths: [%s]}]\n%s", strings.Join(links, ", "), strings.Join(paths, ", "), line)
}

const year = 1e6 * 86400 * 365 // of cells at the highest rate

// largestReply has so many ends in each session, and the most that a network with or without messages can add.
func largestReply(ends int, messages bool) control.Reply {
	flow := tally.Flow{Sent: year, Oversized: year, Overrun: year, Delivered: year, Unheard: year, Strays: year, Decoded: year, Repaired: year, Lost: year, Bytes: 1400 * year}
	report := &control.Report{Warnings: []string{strings.Repeat("w", 600), strings.Repeat("w", 300)}, Heard: []uint64{year}}
	for i := range report.Tally.Delay.Buckets {
		even := year / uint64(len(report.Tally.Delay.Buckets)) // which takes the most room
		report.Tally.Delay.Buckets[i], report.Tally.Lateness.Buckets[i] = even, even
	}
	for i := range report.Tally.Counts {
		report.Tally.Counts[i] = year
	}
	const seconds = year / 3e7
	cohort := tally.Cohort{Entered: year, Passed: year, Timed: year, Waited: seconds}
	timed := cohort
	timed.Delays = slices.Repeat([]time.Duration{time.Hour}, len(tally.Levels))
	session := control.SessionReport{
		Session: math.MaxUint32, MaxDelay: math.MaxInt64, Steady: control.Steady{Air: cohort, Relaying: cohort},
		Ends: slices.Repeat([]tally.Flow{flow}, ends), Flows: slices.Repeat([]tally.Cohort{timed}, ends),
	}
	if messages {
		exchanges := tally.Exchanges{Begun: year, Finished: year, Took: math.Pi, Recorded: math.Pi, Turns: [2]uint64{year, year}}
		session.Messages = slices.Repeat([]tally.Messages{{Cohort: timed, InTime: year, Bytes: 1400 * year, Resent: year, Exchanges: exchanges}}, ends)
		report.Warnings = append(report.Warnings, slices.Repeat([]string{strings.Repeat("w", control.LongestWarning)}, control.MostWarnings)...)
	}
	report.Sessions = slices.Repeat([]control.SessionReport{session}, control.KeptSessions)
	return control.Reply{Boot: math.MaxUint64, Unready: strings.Repeat("<", 90), Report: report}
}

func TestTheLargestReportFits(t *testing.T) {
	for _, flows := range []int{1, 20} {
		for _, traffic := range []string{"", "traffic: {every: 20ms, bytes: 100}"} {
			size := control.SizesFor(networks.Parse(t, parallelFlows(flows, traffic)).Network).Report()
			data, err := json.Marshal(largestReply(flows, traffic != ""))
			if err != nil || len(data) > size {
				t.Errorf("%d flows with %q take %d bytes of %d: %v", flows, traffic, len(data), size, err)
			}
		}
	}
}

func TestWhatACarryAddsToAPartFits(t *testing.T) {
	const flows = 20
	network := networks.Parse(t, parallelFlows(flows, "")).Network
	without := control.SizesFor(network).Part()
	network.Lasting = 2
	heirs := slices.Repeat([]int{999}, flows)
	data, err := json.Marshal(control.Carry{Session: math.MaxUint32, Until: math.MinInt64, Routes: heirs, Ends: heirs})
	if added, room := len(`,"carry":`)+len(data), control.SizesFor(network).Part()-without; err != nil || added > room {
		t.Errorf("%d bytes in %d: %v", added, room, err)
	}
}

func TestWhatMessagesAddToAPartFits(t *testing.T) {
	sizeOf := func(traffic string) int {
		return control.SizesFor(networks.Parse(t, parallelFlows(1, traffic)).Network).Part()
	}
	const long = math.MaxInt64
	window := steady.Window{From: long, Until: long, Least: long, Drain: long}
	traffic := &workload.Traffic{Every: long, Poisson: math.Pi, Bytes: workload.MaxBytes, Pause: long, Turns: true, Timeout: long, MaxWait: long}
	lengthOf := func(poll time.Duration, stream control.Stream) int {
		data, err := json.Marshal(control.Part{Poll: poll, Ends: []control.End{{Stream: &stream}}})
		if err != nil {
			t.Fatal(err)
		}
		return len(data)
	}
	added := lengthOf(time.Second, control.Stream{
		TCP: true, Wait: long, Counting: tally.Counting{Messages: window, Exchanges: window, Within: long},
		Script: control.Script{Traffic: traffic, Library: strings.Repeat("f", 64), Direction: workload.Back, Seed: math.MaxUint64},
	}) - lengthOf(0, control.Stream{})
	if room := sizeOf("traffic: {every: 20ms, bytes: 100}") - sizeOf(""); added > room {
		t.Errorf("%d bytes in %d", added, room)
	}
}
