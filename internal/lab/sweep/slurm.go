package sweep

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/veilhop/veilhop/internal/results/runfolder"
)

// jobScript gets the program, the folder, the number of shards and the size to keep as its arguments. So
// it is the same for every sweep, and holds nothing that a user wrote.
const jobScript = `#!/bin/sh
exec "$1" shard --keep "$4" -- "$2" "$SLURM_ARRAY_TASK_ID/$3" >>"$2/` + shardsDir + `/$SLURM_ARRAY_JOB_ID-$SLURM_ARRAY_TASK_ID.log" 2>&1
`

// slurm runs one of Slurm's tools.
func slurm(tool string, args ...string) (string, error) {
	var problem strings.Builder
	command := exec.Command(tool, args...)
	command.Stderr = &problem
	out, err := command.Output()
	if errors.Is(err, exec.ErrNotFound) {
		return "", fmt.Errorf("%s is not installed; run this on a login node of the cluster, or leave out --slurm and start the shards yourself", tool)
	} else if err != nil {
		return "", fmt.Errorf("%s: %s", tool, cmp.Or(strings.TrimSpace(problem.String()), err.Error()))
	}
	return strings.TrimSpace(string(out)), nil
}

// Submit hands the shards that are missing to Slurm as one job array, and returns its id.
func (s *Sweep) Submit(count int, options []string) (job string, err error) {
	program, err := os.Executable()
	dir, errDir := filepath.Abs(s.Dir)
	script := filepath.Join(dir, shardsDir, "job.sh")
	if err = cmp.Or(err, errDir, os.MkdirAll(filepath.Dir(script), 0o755), runfolder.Replace(script, []byte(jobScript))); err != nil {
		return "", err
	}
	args := []string{"--parsable", "--job-name=veilhop", "--array=" + Ranges(s.Missing(count)), "--nodes=1", "--ntasks=1", "--requeue", "--output=/dev/null"}
	if s.live() { // other jobs would disturb the timing
		args = append(args, "--exclusive")
	}
	out, err := slurm("sbatch", slices.Concat(args, options, []string{script, program, dir, strconv.Itoa(count), strconv.FormatInt(s.Keep, 10)})...)
	job, _, _ = strings.Cut(out, ";") // before the cluster's name
	return job, err
}

// Follow collects until a job has left the queue, and calls progress each time. When ctx is done it cancels the job.
func (s *Sweep) Follow(ctx context.Context, job string, progress func()) error {
	const longestPause, mostFailures = 30 * time.Second, 10
	for pause, failures := time.Second/2, 0; ; pause = min(pause+pause/8, longestPause) {
		select {
		case <-ctx.Done():
			_, err := slurm("scancel", job)
			return errors.Join(err, s.collect())
		case <-time.After(pause):
		}
		waiting, err := slurm("squeue", "--noheader", "--format=%i", "--jobs="+job)
		if err := s.collect(); err != nil {
			return err
		}
		switch progress(); {
		case err == nil && waiting == "" || err != nil && strings.Contains(err.Error(), "Invalid job id"):
			return nil
		case err == nil:
			failures = 0
		case failures == mostFailures:
			return fmt.Errorf("%w; job %s may still run, and the same command without --slurm collects it", err, job)
		default:
			failures++
		}
	}
}
