// Package dataset gives a run to other people's attackers, and scores their answers.
package dataset

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"path/filepath"
	"slices"

	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/results/audit"
	"github.com/veilhop/veilhop/internal/results/runfolder"
)

// A Split is the contents of export.json, which stays in the run's folder.
type Split struct {
	Format int `json:"format"`
	// The first Train sessions of the run have labels. Order holds the session behind each id.
	Train int   `json:"train"`
	Order []int `json:"order"`
	// Seed decides the names of the test part's flows.
	Seed uint64 `json:"seed,string"`
	// Pairs is the oldest pairsVersion that an export of the run can have. Splits of the first version lack it.
	Pairs int `json:"pairs,omitempty"`
	// Capture holds what the audit has found in any capture that was exported. Splits before version 0.4 lack it.
	Capture *audit.Findings `json:"capture,omitempty"`
}

// A Run is a folder with its truth.
type Run struct {
	runfolder.Public
	Split
	dir   string
	draws []topology.Draw
}

// Open reads a run, and how it was exported if it was.
func Open(dir string) (r *Run, err error) {
	r = &Run{dir: dir}
	if r.Public, err = runfolder.Open(dir); err != nil {
		return nil, err
	}
	if r.draws, err = r.Reveal(dir); err != nil {
		return nil, err
	}
	split, err := runfolder.Read[Split](dir, runfolder.SplitFile)
	if errors.Is(err, fs.ErrNotExist) {
		return r, nil
	} else if err != nil {
		return nil, err
	}
	sorted := slices.Sorted(slices.Values(split.Order))
	if n := len(r.draws); len(slices.Compact(sorted)) != n || len(sorted) != n || n == 0 || sorted[0] != 0 || sorted[n-1] != n-1 || split.Train < 0 || split.Train >= n {
		return nil, fmt.Errorf("%s does not fit the run's %d sessions; delete it, and export anew", filepath.Join(dir, runfolder.SplitFile), n)
	}
	if split.Pairs > pairsVersion {
		return nil, fmt.Errorf("%s: pairs is %d, and this release reads up to %d", filepath.Join(dir, runfolder.SplitFile), split.Pairs, pairsVersion)
	}
	r.Split = *split
	return r, nil
}

// split keeps an earlier one, so that all exports of a run can be scored. The parts are split by time, and
// each is then shuffled, so that no session shows which came before it.
func (r *Run) split(share *float64) error {
	train := int(*cmp.Or(share, new(0.5)) * float64(len(r.draws)))
	switch {
	case r.Order != nil && share != nil && train != r.Train:
		return fmt.Errorf("the run was exported with %d sessions for training; leave out --train, or delete %s, after which the earlier export cannot be scored", r.Train, filepath.Join(r.dir, runfolder.SplitFile))
	case r.Order != nil:
		return nil
	case train < 0 || train >= len(r.draws):
		return fmt.Errorf("that leaves none of the run's %d sessions for the test part; --train must be from 0 to below 1", len(r.draws))
	}
	r.Split = Split{Format: runfolder.Format, Train: train, Order: rand.Perm(train), Seed: runfolder.NewSeed(), Pairs: pairsVersion}
	for _, i := range rand.Perm(len(r.draws) - train) {
		r.Order = append(r.Order, train+i)
	}
	return runfolder.Write(r.dir, runfolder.SplitFile, r.Split)
}

// Warnings say where the test part is not independent of the labels.
func (r *Run) Warnings() (warnings []string) {
	if r.Facts.Census {
		warnings = append(warnings, "--sessions all ran each session once, so an attacker can rule out those that it knows, and α comes out too low; draw a number of sessions instead")
	}
	return warnings
}
