package sweep

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"github.com/gofrs/flock"

	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/program"
	"github.com/veilhop/veilhop/internal/results/runfolder"
)

// The contents of a sweep's folder, beside the network file, the page and the plots.
const (
	designFile  = "sweep.json"
	journalFile = "journal.jsonl"
	lockFile    = ".lock"
	runsDir     = "runs"
	shardsDir   = "shards"
	// ResultsFile has a row for each run.
	ResultsFile  = "results.csv"
	flowsFile    = "flows.csv"
	timelineFile = "timeline.csv"
)

// A record is the contents of sweep.json.
type record struct {
	runfolder.Origin
	Design
}

// open claims the folder, or takes up the same sweep where it stopped. The seed may be nil.
func (s *Sweep) open(seed *uint64) error {
	stored, err := runfolder.Read[record](s.Dir, designFile)
	if errors.Is(err, fs.ErrNotExist) {
		if seed == nil {
			seed = new(runfolder.NewSeed())
		}
		stored, err = &record{runfolder.Here(program.Version, *seed), s.Design}, runfolder.Claim(s.Dir, s.Base.Source)
	}
	if err != nil {
		return err
	}
	source, err := os.ReadFile(filepath.Join(s.Dir, runfolder.NetworkFile))
	if err != nil {
		return err
	}
	if difference := s.differs(stored, source, seed); difference != "" {
		return fmt.Errorf("%s holds another sweep: %s; to resume it, repeat the command in %s, or else choose another --out", s.Dir, difference, designFile)
	}
	if s.Repeat > stored.Repeat {
		stored.Repeat, stored.Command = s.Repeat, os.Args
	}
	s.origin, s.lock = stored.Origin, flock.New(filepath.Join(s.Dir, lockFile))
	if locked, err := s.lock.TryLock(); err != nil || !locked {
		return errors.Join(fmt.Errorf("another sweep is working in %s", s.Dir), err)
	}
	return errors.Join(runfolder.Write(s.Dir, designFile, stored), s.openJournal(filepath.Join(s.Dir, journalFile)))
}

// differs names the first thing in which s is not the stored sweep. More repeats continue it.
func (s *Sweep) differs(stored *record, source []byte, seed *uint64) string {
	switch {
	case !bytes.Equal(source, s.Base.Source):
		return "the network file has changed since, and was as in " + filepath.Join(s.Dir, runfolder.NetworkFile)
	case !reflect.DeepEqual(stored.Axes, s.Axes):
		return "it has other --vary or --variant values"
	case stored.Mode != s.Mode:
		return fmt.Sprintf("its mode is %s, and not %s", stored.Mode, s.Mode)
	case stored.Duration != s.Duration:
		return fmt.Sprintf("it has --duration %v", stored.Duration)
	case stored.Sessions == experiment.All && s.Sessions != experiment.All:
		return "it has --sessions all"
	case stored.Sessions != s.Sessions:
		return fmt.Sprintf("it has --sessions %d", stored.Sessions)
	case stored.Repeat > s.Repeat:
		return fmt.Sprintf("it has --repeat %d, which can only be raised", stored.Repeat)
	case seed != nil && *seed != stored.Seed:
		return fmt.Sprintf("it has --seed %d", stored.Seed)
	}
	return ""
}

// Warnings are about keys that do less than they seem to, and about rows of other versions.
func (s *Sweep) Warnings() []string {
	others := map[string]int{}
	for _, r := range s.rows {
		if r != nil && r.Error == "" && r.Version != program.Version {
			others[cmp.Or(r.Version, s.origin.Version)]++
		}
	}
	warnings := slices.Clone(s.warnings)
	for _, version := range slices.Sorted(maps.Keys(others)) {
		warnings = append(warnings, fmt.Sprintf("%d runs were made by Veilhop %s, and this is %s, which may define a figure otherwise; the column version of %s tells them apart", others[version], version, program.Version, ResultsFile))
	}
	return warnings
}

// openJournal opens the one to write, and reads all.
func (s *Sweep) openJournal(path string) (err error) {
	if s.journal, err = os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644); err != nil {
		return err
	}
	return s.collect()
}

// collect reads the sweep's journal and those of its shards. It leaves out a line that a crash has
// torn. Of a run that was made twice, the first that did not fail counts.
func (s *Sweep) collect() error {
	paths := []string{filepath.Join(s.Dir, journalFile)}
	entries, _ := os.ReadDir(filepath.Join(s.Dir, shardsDir)) // most sweeps have none
	for _, entry := range entries {
		if filepath.Ext(entry.Name()) == ".jsonl" {
			paths = append(paths, filepath.Join(s.Dir, shardsDir, entry.Name()))
		}
	}
	s.rows, s.kept = make([]*row, s.points()*s.Repeat), 0
	for _, path := range paths {
		lines, err := os.ReadFile(path)
		if err != nil {
			return err
		}
		for line := range bytes.Lines(lines) {
			r := new(row)
			if json.Unmarshal(line, r) != nil || r.Point < 0 || r.Point >= s.points() || r.Repeat < 1 || r.Repeat > s.Repeat {
				continue
			}
			if run := r.Point*s.Repeat + r.Repeat - 1; s.rows[run] == nil || s.rows[run].Error != "" {
				if s.rows[run] = r; s.mine(run) {
					s.kept += r.Kept
				}
			}
		}
	}
	return nil
}

// note makes a row outlive a crash.
func (s *Sweep) note(r *row) error {
	line, err := json.Marshal(r)
	if err != nil {
		return err
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.rows[r.Point*s.Repeat+r.Repeat-1] = r
	if _, err := s.journal.Write(append([]byte{'\n'}, line...)); err != nil {
		return err
	}
	return s.journal.Sync()
}

// tidy removes a run's folder, unless it fits what may be kept under its final name. It returns the bytes that stay.
func (s *Sweep) tidy(dir, final string) (size int64) {
	_ = filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error { // what cannot be read counts nothing
		if err == nil {
			if info, err := entry.Info(); err == nil {
				size += info.Size()
			}
		}
		return nil
	})
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if (s.kept+size > s.Keep || dir != final && os.Rename(dir, final) != nil) && os.RemoveAll(dir) == nil {
		return 0
	}
	s.kept += size
	return size
}

// Close releases the folder.
func (s *Sweep) Close() error {
	if s.lock == nil {
		return s.journal.Close()
	}
	entries, _ := os.ReadDir(filepath.Join(s.Dir, runsDir))
	for i := 0; i < len(entries) && len(s.Missing(1)) == 0; i++ {
		if strings.Contains(entries[i].Name(), "-of-") { // left by a shard that was killed
			_ = os.RemoveAll(filepath.Join(s.Dir, runsDir, entries[i].Name()))
		}
	}
	_ = os.Remove(filepath.Join(s.Dir, runsDir)) // only if it is empty
	return errors.Join(s.journal.Close(), s.lock.Unlock())
}
