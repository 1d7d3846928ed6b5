package sweep

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/veilhop/veilhop/internal/files/netfile"
	"github.com/veilhop/veilhop/internal/results/runfolder"
)

// MaxShards is what Slurm allows in one array by default.
const MaxShards = 1000

// A Shard is one of Count parts of a sweep, from 1. The zero value is the whole.
type Shard struct{ Number, Count int }

// UnmarshalText reads 3/8.
func (s *Shard) UnmarshalText(text []byte) error {
	number, count, _ := strings.Cut(string(text), "/")
	s.Number, _ = strconv.Atoi(number) // what is no number is zero
	if s.Count, _ = strconv.Atoi(count); s.Number < 1 || s.Number > s.Count || s.Count > MaxShards {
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

func (s *Sweep) mine(run int) bool {
	return s.shard.Count == 0 || s.shardOf(run, s.shard.Count) == s.shard.Number
}

// OpenShard takes up a part of the sweep in s.Dir. It needs no lock: it writes only a journal and
// run folders of its own, so any number of shards can work at once, even the same one twice.
func (s *Sweep) OpenShard(shard Shard) error {
	stored, err := runfolder.Read[record](s.Dir, designFile)
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s holds no sweep; prepare it with veilhop sweep --shards %d", s.Dir, shard.Count)
	} else if err != nil {
		return err
	}
	if s.Base, err = netfile.Load(filepath.Join(s.Dir, runfolder.NetworkFile)); err != nil {
		return err
	}
	s.Design, s.origin, s.shard, s.worker = stored.Design, stored.Origin, shard, fmt.Sprintf("%d-of-%d-%s", shard.Number, shard.Count, rand.Text()[:10])
	if s.Live.Net, s.Keep = s.Mode, s.Keep/int64(shard.Count); s.check() != nil {
		return s.check()
	}
	if err := os.MkdirAll(filepath.Join(s.Dir, shardsDir), 0o755); err != nil {
		return err
	}
	return s.openJournal(filepath.Join(s.Dir, shardsDir, s.worker+".jsonl"))
}

// Missing returns the shards, of so many, with runs that are not done.
func (s *Sweep) Missing(count int) (shards []int) {
	for run, r := range s.rows {
		if r == nil || r.Error != "" {
			shards = append(shards, s.shardOf(run, count))
		}
	}
	slices.Sort(shards)
	return slices.Compact(shards)
}

// Ranges writes numbers as Slurm reads them: 1-3,7.
func Ranges(numbers []int) string {
	var parts []string
	for first, i := 0, 1; i <= len(numbers); i++ {
		if i == len(numbers) || numbers[i] != numbers[i-1]+1 {
			if parts = append(parts, strconv.Itoa(numbers[first])); i-first > 1 {
				parts[len(parts)-1] += fmt.Sprint("-", numbers[i-1])
			}
			first = i
		}
	}
	return strings.Join(parts, ",")
}
