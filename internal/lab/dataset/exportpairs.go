package dataset

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/program"
	"github.com/veilhop/veilhop/pkg/wire"
)

// pairs writes both parts. The two files of a flow share their name in the training part, and in the test part only if that is asked for.
func (w writer) pairs(e Export) (warnings []string, err error) {
	train, trainTwins := w.pairing(trainPart)
	test, testTwins := w.pairing(testPart)
	switch {
	case len(test.flows) == 0:
		return nil, program.BadInput(errors.New("no flow of the test part has a source and a relay that are both heard"))
	case len(test.flows) > firstOutflow-firstInflow:
		return nil, program.BadInput(fmt.Errorf("the test part has %d flows, and the limit is %d; give a larger --train", len(test.flows), firstOutflow-firstInflow))
	case len(test.flows) > mostFlows:
		warnings = append(warnings, fmt.Sprintf("the test part has %d flows, and veilhop score takes %d; give a larger --train", len(test.flows), mostFlows))
	}
	files := sameNames(trainPart, train, 0)
	if e.SameNames {
		files = append(files, sameNames(testPart, test, firstShared)...)
	} else {
		files = append(files, hiddenNames(test)...)
		warnings = append(warnings, "the names in test/ hide which files belong together, and the loaders of DeepCoFFEA and ESPRESSO only take files of one name; for those, export with --same-names")
	}
	filtered, err := w.writeFlows(files)
	if err != nil {
		return nil, err
	}
	twins := trainTwins + testTwins
	if twins > 0 {
		warnings = append(warnings, fmt.Sprintf("%d of %d flows are left out, because they share a source or a last relay with another of their session, and so would have the same file", twins, twins+len(files)))
	}
	if filtered > 0 {
		warnings = append(warnings, fmt.Sprintf("DeepCoFFEA's filter would drop %d of the %d flows: it needs more than %d cells on each side in each of its windows, which cover 25 s; "+
			"run with --duration 25s or more, and at a rate that gives those cells", filtered, len(files), windowThreshold))
	}
	return warnings, nil
}

// flowFiles are the names of a flow's two files.
type flowFiles struct {
	flow
	part            part
	inflow, outflow int
}

func sameNames(in part, p pairing, first int) (files []flowFiles) {
	for i, f := range p.flows {
		files = append(files, flowFiles{f, in, first + i, first + i})
	}
	return files
}

func hiddenNames(p pairing) []flowFiles {
	files := sameNames(testPart, p, firstInflow)
	for i, owner := range p.outflows {
		files[owner].outflow = firstOutflow + i
	}
	return files
}

// writeFlows returns the number of flows that DeepCoFFEA would drop. It writes each side in the order
// of its names, so that neither the files' times nor their order in the folder pairs them.
func (w writer) writeFlows(files []flowFiles) (filtered int, err error) {
	sparse := map[flow]bool{}
	write := func(f flowFiles, side string, name int, channel topology.ID) error {
		times := w.cells(f.session, channel)
		if !fillsWindows(times) {
			sparse[f.flow] = true
		}
		return writeTrace(filepath.Join(w.out, string(f.part), side), name, times)
	}
	for _, f := range files {
		err = write(f, "inflow", f.inflow, f.from)
		if err != nil {
			return 0, err
		}
	}
	for _, f := range slices.SortedFunc(slices.Values(files), func(a, b flowFiles) int { return cmp.Compare(a.outflow, b.outflow) }) {
		err = write(f, "outflow", f.outflow, f.to)
		if err != nil {
			return 0, err
		}
	}
	return len(sparse), nil
}

func writeTrace(dir string, name int, times []time.Duration) error {
	err := os.MkdirAll(dir, 0o755)
	if err != nil {
		return err
	}
	return writeFile(filepath.Join(dir, strconv.Itoa(name)), func(out io.Writer) {
		for _, at := range times {
			fmt.Fprintf(out, "%s\t%d\n", seconds(at), wire.CellSize)
		}
	})
}

// The defaults of DeepCoFFEA's filter.py.
const (
	windows         = 11
	windowLength    = 5 * time.Second
	windowStep      = 2 * time.Second
	windowThreshold = 10
)

// fillsWindows reports whether that filter keeps a trace.
func fillsWindows(times []time.Duration) bool {
	for window := range windows {
		start := time.Duration(window) * windowStep
		first, _ := slices.BinarySearch(times, start)
		end, _ := slices.BinarySearch(times, start+windowLength+1)
		if end-first <= windowThreshold {
			return false
		}
	}
	return true
}
