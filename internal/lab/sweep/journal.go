package sweep

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// openOwnJournal starts a journal that no other process writes to.
func (s *Sweep) openOwnJournal() error {
	s.worker = fmt.Sprintf("%d-of-%d-%s", s.shard.Number, s.shard.Count, rand.Text()[:10])
	if err := os.MkdirAll(s.Logs(), 0o755); err != nil {
		return err
	}
	return s.openJournal(filepath.Join(s.Logs(), s.worker+".jsonl"))
}

// openJournal opens the one to write, and reads all.
func (s *Sweep) openJournal(path string) (err error) {
	s.journal, err = os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	if err != nil {
		return err
	}
	return s.collect()
}

// journals returns the paths of the sweep's journal and of its shards'.
func (s *Sweep) journals() []string {
	paths := []string{filepath.Join(s.Dir, journalFile)}
	entries, _ := os.ReadDir(s.Logs()) // most sweeps have none
	for _, entry := range entries {
		if filepath.Ext(entry.Name()) == ".jsonl" {
			paths = append(paths, filepath.Join(s.Logs(), entry.Name()))
		}
	}
	return paths
}

// collect reads all journals anew.
func (s *Sweep) collect() error {
	s.rows = make([]*row, s.points()*s.Repeat)
	s.kept, s.foreign = 0, 0
	for _, path := range s.journals() {
		lines, err := os.ReadFile(path)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		for line := range bytes.Lines(lines) {
			s.admit(line)
		}
	}
	return nil
}

// admit leaves out a line that a crash has torn, and a run of another network. Of a run that was
// made twice, the first that need not be made again counts.
func (s *Sweep) admit(line []byte) {
	r := new(row)
	err := json.Unmarshal(line, r)
	if err != nil || r.Point < 0 || r.Point >= s.points() || r.Repeat < 1 || r.Repeat > s.Repeat {
		return
	}
	if r.Network != "" && r.Network != s.digest {
		s.foreign++
		return
	}
	run := s.runOf(r)
	if !s.rows[run].due() {
		return
	}
	s.rows[run] = r
	if s.mine(run) {
		s.kept += r.Kept
	}
}

func (d *Design) runOf(r *row) int { return r.Point*d.Repeat + r.Repeat - 1 }

// note makes a row outlive a crash. Its line begins with the newline, so that a torn line before it spoils nothing.
func (s *Sweep) note(r *row) error {
	line, err := json.Marshal(r)
	if err != nil {
		return err
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.rows[s.runOf(r)] = r
	if _, err := s.journal.Write(append([]byte{'\n'}, line...)); err != nil {
		return err
	}
	return s.journal.Sync()
}
