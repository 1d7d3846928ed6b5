package sweep

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"github.com/gofrs/flock"

	"github.com/veilhop/veilhop/internal/files/netfile"
	"github.com/veilhop/veilhop/internal/files/text"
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
	jobFile     = "job.json" // in shardsDir
	scriptFile  = "job.sh"   // in shardsDir
	// ResultsFile has a row for each run.
	ResultsFile  = "results.csv"
	flowsFile    = "flows.csv"
	timelineFile = "timeline.csv"
)

// A record is the contents of sweep.json.
type record struct {
	runfolder.Origin
	Design
	// Digest is that of the network file. It is absent up to version 0.3.
	Digest string `json:"network_sha256,omitempty"`
}

func digestOf(source []byte) string { return fmt.Sprintf("%x", sha256.Sum256(source)) }

// source returns the folder's copy of the network file, unless that is no longer the one that was swept.
func (r *record) source(dir string) ([]byte, error) {
	path := filepath.Join(dir, runfolder.NetworkFile)
	source, err := text.ReadFile(path)
	if err == nil && r.Digest != "" && r.Digest != digestOf(source) {
		return nil, fmt.Errorf("%s was edited after the sweep began, and one table must not mix two networks; put the first file back, or sweep the new one into another --out", path)
	}
	return source, err
}

// A locker is a lock on a file. TryLock gives false and no error if another has it.
type locker interface {
	TryLock() (bool, error)
	Unlock() error
}

// claim claims the folder, or takes up the same sweep where it stopped. The seed may be nil.
func (s *Sweep) claim(seed *uint64) error {
	stored, err := runfolder.Read[record](s.Dir, designFile)
	if errors.Is(err, fs.ErrNotExist) {
		if seed == nil {
			seed = new(runfolder.NewSeed())
		}
		stored = &record{Origin: runfolder.Here(program.Version, *seed), Design: s.Design}
		err = runfolder.Claim(s.Dir, s.Base)
		if err == nil {
			err = runfolder.Attach(s.Dir, s.Base.Variants())
		}
	}
	if err != nil {
		return err
	}
	source, err := stored.source(s.Dir)
	if err != nil {
		return err
	}
	difference := s.differs(stored, source, seed)
	if difference != "" {
		return fmt.Errorf("%s holds another sweep: %s; to resume it, repeat the command in %s, or else choose another --out", s.Dir, difference, designFile)
	}
	alone, err := s.takeLock()
	if err != nil {
		return err
	}
	if s.Repeat > stored.Repeat {
		stored.Repeat = s.Repeat
		stored.Command = os.Args
	}
	stored.Digest = digestOf(source)
	if err := runfolder.Write(s.Dir, designFile, stored); err != nil {
		return err
	}
	s.origin = stored.Origin
	s.digest = stored.Digest
	s.shard = whole
	if !alone {
		return s.openOwnJournal()
	}
	return s.openJournal(filepath.Join(s.Dir, journalFile))
}

// takeLock reports whether this is sure to be the only sweep in the folder. Many cluster file
// systems have no locks. A sweep there writes only files of its own, as a shard does.
func (s *Sweep) takeLock() (alone bool, err error) {
	if s.lock == nil {
		s.lock = flock.New(filepath.Join(s.Dir, lockFile))
	}
	locked, err := s.lock.TryLock()
	switch {
	case errors.As(err, new(*fs.PathError)):
		return false, err
	case err != nil:
		s.warn(fmt.Sprintf("the file system of %s cannot lock (flock: %v), so a second sweep there would go unnoticed and repeat this one's work", s.Dir, err))
		return false, nil
	case !locked:
		return false, fmt.Errorf("another sweep is working in %s", s.Dir)
	}
	return true, nil
}

// differs names the first thing in which s is not the stored sweep. More repeats continue it.
func (s *Sweep) differs(stored *record, source []byte, seed *uint64) string {
	switch {
	case !bytes.Equal(source, s.Base.Source):
		return "the network file has changed since, and was as in " + filepath.Join(s.Dir, runfolder.NetworkFile)
	case !reflect.DeepEqual(stored.Axes, s.Axes):
		return "it has other --vary or --variant values"
	case slices.ContainsFunc(s.Base.Variants(), func(a netfile.Attachment) bool { return a.ChangedSince(s.Dir) }):
		return "a trace that it varies has changed since"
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

// tidy removes a run's folder, unless it fits what may be kept under its final name. It returns the bytes that stay.
func (s *Sweep) tidy(dir, final string) int64 {
	size := sizeOf(dir)
	s.mutex.Lock()
	defer s.mutex.Unlock()
	keep := s.kept+size <= s.Keep
	if keep && dir != final {
		keep = os.Rename(dir, final) == nil // it fails if another worker has kept the same run
	}
	if !keep && os.RemoveAll(dir) == nil {
		return 0
	}
	s.kept += size
	return size
}

// sizeOf counts nothing for what cannot be read.
func sizeOf(dir string) (size int64) {
	_ = filepath.Walk(dir, func(_ string, info fs.FileInfo, err error) error {
		if err == nil {
			size += info.Size()
		}
		return nil
	})
	return size
}

// Close releases the folder.
func (s *Sweep) Close() error {
	if s.lock == nil { // a shard
		return s.journal.Close()
	}
	runs := filepath.Join(s.Dir, runsDir)
	if s.Tally().Due == 0 {
		entries, _ := os.ReadDir(runs)
		for _, entry := range entries {
			if strings.Contains(entry.Name(), "-of-") { // left by a shard that was killed
				_ = os.RemoveAll(filepath.Join(runs, entry.Name()))
			}
		}
	}
	_ = os.Remove(runs) // only if it is empty
	return errors.Join(s.journal.Close(), s.lock.Unlock())
}
