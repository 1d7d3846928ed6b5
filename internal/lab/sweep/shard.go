package sweep

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/veilhop/veilhop/internal/files/netfile"
	"github.com/veilhop/veilhop/internal/results/runfolder"
)

// MaxShards is what Slurm allows in one array by default.
const MaxShards = 1000

// A Shard is one of Count parts of a sweep, from 1.
type Shard struct{ Number, Count int }

// whole is the shard that has every run.
var whole = Shard{Number: 1, Count: 1}

// UnmarshalText reads 3/8.
func (s *Shard) UnmarshalText(text []byte) error {
	number, count, _ := strings.Cut(string(text), "/")
	s.Number, _ = strconv.Atoi(number) // what is no number is zero
	s.Count, _ = strconv.Atoi(count)
	if s.Number < 1 || s.Number > s.Count || s.Count > MaxShards {
		return fmt.Errorf("%q is not a shard such as 3/8, of at most %d", text, MaxShards)
	}
	return nil
}

// shardOf keeps a point's repeats together if there are enough points, since they share a plan.
func (d *Design) shardOf(run, count int) int {
	if d.points() >= count {
		run /= d.Repeat
	}
	return 1 + run%count
}

func (s *Sweep) mine(run int) bool { return s.shardOf(run, s.shard.Count) == s.shard.Number }

// OpenShard takes up a part of the sweep in s.Dir. It needs no lock: it writes only a journal and
// run folders of its own, so any number of shards can work at once, even the same one twice.
func (s *Sweep) OpenShard(shard Shard) error {
	stored, err := runfolder.Read[record](s.Dir, designFile)
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s holds no sweep; prepare it with veilhop sweep --shards %d", s.Dir, shard.Count)
	}
	if err != nil {
		return err
	}
	if err := stored.check(); err != nil {
		return fmt.Errorf("%s: %w", filepath.Join(s.Dir, designFile), err)
	}
	source, err := stored.source(s.Dir)
	if err != nil {
		return err
	}
	s.Base, err = netfile.Parse(filepath.Join(s.Dir, runfolder.NetworkFile), source)
	if err != nil {
		return err
	}
	s.Design = stored.Design
	s.origin = stored.Origin
	s.digest = digestOf(source)
	s.shard = shard
	s.Live.Net = s.Mode
	s.Keep /= int64(shard.Count)
	return s.openOwnJournal()
}

// Missing returns the shards, of so many, with runs that are still to be made.
func (s *Sweep) Missing(count int) (shards []int) {
	for run, r := range s.rows {
		if r.due() {
			shards = append(shards, s.shardOf(run, count))
		}
	}
	slices.Sort(shards)
	return slices.Compact(shards)
}
