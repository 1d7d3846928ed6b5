package control_test

import (
	"bytes"
	"encoding/json"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/lab/conductor"
	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/node/control"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/test/networks"
)

func TestEachPartIsPaddedAndNamesOnlyNeighbours(t *testing.T) {
	network := networks.Parse(t, networks.Switch("covert: [M1, M2]")).Network
	planner, sizes := plan.NewPlanner(network), control.SizesFor(network)
	padded, bare := map[int]bool{}, map[int]bool{}
	for session := range network.Prior.Entries() {
		o, err := planner.Evaluate(networks.Draw(network, session))
		if err == nil {
			err = planner.SizeCodes(o)
		}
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

func TestTheLargestReportFits(t *testing.T) {
	const year = 1e6 * 86400 * 365 // at the highest rate
	flow := tally.Flow{Sent: year, Oversized: year, Overrun: year, Delivered: year, Unheard: year, Strays: year, Decoded: year, Repaired: year, Lost: year, Bytes: 1400 * year}
	report := &control.Report{Warnings: []string{strings.Repeat("w", 200), strings.Repeat("w", 600), strings.Repeat("w", 300), strings.Repeat("w", 300)}, Heard: []uint64{year}}
	for i := range report.Tally.Delay.Buckets {
		even := year / uint64(len(report.Tally.Delay.Buckets)) // which takes the most room
		report.Tally.Delay.Buckets[i], report.Tally.Lateness.Buckets[i] = even, even
	}
	for i := range report.Tally.Counts {
		report.Tally.Counts[i] = year
	}
	cohort := tally.Cohort{Entered: year, Passed: year, Timed: year, Waited: year / 3e7}
	timed := cohort
	timed.Delays = slices.Repeat([]time.Duration{time.Hour}, len(tally.Levels))
	for range control.KeptSessions {
		report.Sessions = append(report.Sessions, control.SessionReport{
			Session: math.MaxUint32, MaxDelay: math.MaxInt64, Steady: control.Steady{Air: cohort, Relaying: cohort}, Ends: []tally.Flow{flow}, Flows: []tally.Cohort{timed},
		})
	}
	data, err := json.Marshal(control.Reply{Boot: math.MaxUint64, Unready: strings.Repeat("<", 90), Report: report})
	if size := control.SizesFor(networks.Parse(t, networks.Single(1, "deadline: 1s")).Network).Report(); err != nil || len(data) > size {
		t.Errorf("%d bytes in %d: %v", len(data), size, err)
	}
}
