//go:build linux

package cli

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/veilhop/veilhop/test/harness"
	"github.com/veilhop/veilhop/test/networks"
)

var grid = []string{"--vary=deadline=1ms,2ms,4ms,8ms,16ms", "--repeat=4", "--duration=20s", "--seed=1"}

func sweepInto(t *testing.T, file, dir string, more ...string) *harness.Process {
	return harness.Start(t, "veilhop", slices.Concat([]string{"sweep", file, "--out", dir}, grid, more)...)
}

func TestShardsLoseAndDoubleNothing(t *testing.T) {
	file, local, shared := harness.File(t, networks.Single(1000, "deadline: 1ms", "covert: [B]")), t.TempDir(), t.TempDir()
	sweepInto(t, file, local).Succeed()
	harness.Start(t, "veilhop", "shard", shared, "1/3").Fail("prepare it with")
	sweepInto(t, file, shared, "--shards=3").Await("20 of 20 runs are missing, in the shards 1-3").Succeed()
	twice := []*harness.Process{harness.Start(t, "veilhop", "shard", shared, "2/3", "--keep=1GB"), harness.Start(t, "veilhop", "shard", shared, "2/3", "--keep=1GB")}
	killed := harness.Start(t, "veilhop", "shard", shared, "1/3").Await("runs")
	killed.Signal(syscall.SIGKILL)
	twice[0].Succeed()
	twice[1].Succeed()
	sweepInto(t, file, shared, "--shards=3").Fail("in the shards 1,3")
	for _, shard := range []string{"1/3", "3/3"} {
		harness.Do(t, "veilhop", "shard", shared, shard)
	}
	sweepInto(t, file, shared, "--shards=3").Succeed()
	if kept, _ := os.ReadDir(filepath.Join(shared, "runs")); !bytes.Equal(read(t, local, "results.csv"), read(t, shared, "results.csv")) || len(kept) != 8 {
		t.Errorf("the shards have another table, or kept %v", kept)
	}
}

// onSlurm loses its connection during the first submission, follows that again until someone cancels
// it, and submits the rest. The partition is down until then, so the job is sure to be waiting.
const onSlurm = `set -e
scontrol update PartitionName=all State=DOWN
SQUEUE_STATES=RUNNING "$@" &
until [ -e "$0"/shards/job.json ]; do sleep 0.05; done
sleep 2 # some polls
kill -HUP $!
wait $! && exit 1
"$@" >"$0.out" 2>&1 &
until grep -qs following "$0.out"; do sleep 0.05; done
scontrol update PartitionName=all State=UP
until grep -qs point "$0"/shards/*.jsonl; do sleep 0.05; done
until pkill -STOP -f 'veilhop [s]hard '; do sleep 0.01; done # so that the cancel finds a task running
scancel --name veilhop
wait $! && exit 1
cat "$0.out"
"$@"`

func TestSlowSlurmGivesTheTableOfALocalSweep(t *testing.T) {
	harness.Need(t, "root", "ip (iproute2)", "slurmctld (slurmctld)", "slurmd (slurmd)", "sbatch (slurm-client)", "pkill (procps)")
	file, local := harness.File(t, networks.Single(1000, "deadline: 1ms", "covert: [B]")), t.TempDir()
	sweepInto(t, file, local).Succeed()
	for _, name := range []string{`a 'b' $(c) %j`, `d\e %a`} {
		shared := filepath.Join(t.TempDir(), name)
		out := harness.Do(t, "unshare", slices.Concat([]string{"--net", "--uts", "--pid", "--fork", "--mount-proc", "--kill-child", "timeout", "100", "sh", "testdata/slurm.sh", t.TempDir(),
			"sh", "-c", onSlurm, shared, "veilhop", "sweep", file, "--out", shared, "--slurm", "--shards=5", "--sbatch=--time=5"}, grid)...)
		for text, want := range map[string]int{"submitted the shards": 2, "job 1 goes on": 1, "following job 1,": 1, "runs are missing, in the shards": 1} {
			if strings.Count(out, text) != want {
				t.Errorf("want %q %d times in:\n%s", text, want, out)
			}
		}
		if !strings.Contains(out, "CANCELLED AT") || !bytes.Equal(read(t, local, "results.csv"), read(t, shared, "results.csv")) {
			t.Errorf("Slurm's own message is missing, or the table differs:\n%s", out)
		}
	}
}

func TestStoredShardsAreCompletedAndCollected(t *testing.T) {
	dir := t.TempDir()
	harness.Must(t, os.CopyFS(dir, os.DirFS("testdata/sweep-shards-v1")))
	harness.Do(t, "veilhop", "shard", dir, "2/2")
	harness.Start(t, "veilhop", "sweep", filepath.Join(dir, "network.yaml"), "--out", dir, "--vary=deadline=1ms,4ms", "--duration=1s", "--shards=2", "--require-clean").
		Await("resuming: 2 of 2").Succeed()
}
