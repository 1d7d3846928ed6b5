package sweep

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"

	"github.com/gofrs/flock"

	"github.com/veilhop/veilhop/internal/cli/program"
	"github.com/veilhop/veilhop/internal/results/runfolder"
)

// The contents of a sweep's folder, beside the network file, the page and the plots.
const (
	designFile  = "sweep.json"
	journalFile = "journal.jsonl"
	lockFile    = ".lock"
	runsDir     = "runs"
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
	if stored.Repeat = max(stored.Repeat, s.Repeat); !bytes.Equal(source, s.Base.Source) || !reflect.DeepEqual(stored.Design, s.Design) || seed != nil && *seed != stored.Seed {
		return fmt.Errorf("%s holds another sweep, whose command is in %s; repeat that command to resume it, or choose another --out", s.Dir, designFile)
	}
	s.origin, s.lock = stored.Origin, flock.New(filepath.Join(s.Dir, lockFile))
	if locked, err := s.lock.TryLock(); err != nil || !locked {
		return errors.Join(fmt.Errorf("another sweep is working in %s", s.Dir), err)
	}
	return errors.Join(runfolder.Write(s.Dir, designFile, stored), s.readJournal())
}

// readJournal leaves out a line that a crash has torn.
func (s *Sweep) readJournal() (err error) {
	path := filepath.Join(s.Dir, journalFile)
	if s.journal, err = os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644); err != nil {
		return err
	}
	lines, err := os.ReadFile(path)
	s.rows = make([]*row, s.points()*s.Repeat)
	for line := range bytes.Lines(lines) {
		if r := new(row); json.Unmarshal(line, r) == nil && r.Point >= 0 && r.Point < s.points() && r.Repeat >= 1 && r.Repeat <= s.Repeat {
			s.rows[r.Point*s.Repeat+r.Repeat-1], s.kept = r, s.kept+r.Kept
		}
	}
	return err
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

// tidy removes a run's folder, unless it fits what may be kept. It returns the bytes that stay.
func (s *Sweep) tidy(dir string) (size int64) {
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
	if s.kept+size > s.Keep && os.RemoveAll(dir) == nil {
		return 0
	}
	s.kept += size
	return size
}

// Close releases the folder.
func (s *Sweep) Close() error {
	_ = os.Remove(filepath.Join(s.Dir, runsDir)) // only if it is empty
	return errors.Join(s.journal.Close(), s.lock.Unlock())
}
