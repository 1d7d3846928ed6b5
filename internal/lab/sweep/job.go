package sweep

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/veilhop/veilhop/internal/lab/slurm"
	"github.com/veilhop/veilhop/internal/results/runfolder"
)

// jobScript gets the program, the folder, the number of shards and the size to keep as its arguments. So
// it is the same for every sweep, and holds nothing that a user wrote. It appends to the log that Slurm
// does, which keeps a shard's own words in the folder even if an option has sent Slurm's elsewhere.
const jobScript = `#!/bin/sh
exec "$1" shard --keep "$4" -- "$2" "$SLURM_ARRAY_TASK_ID/$3" >>"$2/` + shardsDir + `/$SLURM_ARRAY_JOB_ID-$SLURM_ARRAY_TASK_ID.log" 2>&1
`

// A Job is a sweep's shards in Slurm's hands. It is stored from its submission until it is seen to
// have ended, so that a later command follows it and does not queue its runs again.
type Job struct {
	Format int `json:"format"`
	slurm.Job
	// Shards is the number of parts into which the job cuts the sweep.
	Shards int `json:"shards"`
}

// Logs returns the folder of the shards' logs and journals.
func (s *Sweep) Logs() string { return filepath.Join(s.Dir, shardsDir) }

// StoredJob returns the job that an earlier command left running, or nil.
func (s *Sweep) StoredJob() (*Job, error) {
	job, err := runfolder.Read[Job](s.Logs(), jobFile)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return job, err
}

// QueuedJob returns the stored job if Slurm still has it, and otherwise nil.
func (s *Sweep) QueuedJob(ctx context.Context) (*Job, error) {
	job, err := s.StoredJob()
	if job == nil {
		return nil, err
	}
	queued, err := job.Ours(ctx)
	if err != nil {
		return nil, fmt.Errorf("%w; %s may still run, so nothing was submitted; try again, or delete %s if that job has ended", err, job, filepath.Join(s.Logs(), jobFile))
	}
	if queued {
		return job, nil
	}
	return nil, s.forgetJob()
}

// forgetJob also collects what the job left. It does so after its change to the folder, which
// makes a client of NFS list that folder anew.
func (s *Sweep) forgetJob() error {
	err := os.Remove(filepath.Join(s.Logs(), jobFile))
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	return errors.Join(err, s.collect())
}

// Submit hands the shards that have runs to make to Slurm, as one job array.
func (s *Sweep) Submit(shards int, options []string) (*Job, error) {
	program, err := os.Executable()
	if err != nil {
		return nil, err
	}
	dir, err := filepath.Abs(s.Dir)
	if err != nil {
		return nil, err
	}
	array := slurm.Array{
		Name: "veilhop", Tasks: s.Missing(shards), Options: options,
		Script: filepath.Join(dir, shardsDir, scriptFile), Logs: filepath.Join(dir, shardsDir),
		Arguments: []string{program, dir, strconv.Itoa(shards), strconv.FormatInt(s.Keep, 10)},
	}
	if s.live() { // other jobs would disturb the timing
		array.Options = append([]string{"--exclusive"}, options...)
	}
	if err := os.MkdirAll(array.Logs, 0o755); err != nil {
		return nil, err
	}
	if err := runfolder.Replace(array.Script, []byte(jobScript)); err != nil {
		return nil, err
	}
	submitted, err := slurm.Submit(array)
	if err != nil {
		return nil, err
	}
	job := &Job{Format: runfolder.Format, Job: submitted, Shards: shards}
	if err := runfolder.Write(s.Logs(), jobFile, job); err != nil {
		return nil, fmt.Errorf("%s is queued, but could not be noted: %w; let it end before you repeat this command", job, err)
	}
	return job, nil
}

// Follow collects until the job has left the queue, and calls progress each time. When ctx is done
// it leaves the job running, and returns the context's error.
func (s *Sweep) Follow(ctx context.Context, job *Job, progress func()) error {
	const longestPause, mostFailures = 30 * time.Second, 10
	failures := 0
	for pause := time.Second / 2; ; pause = min(pause+pause/8, longestPause) {
		select {
		case <-ctx.Done():
			return errors.Join(ctx.Err(), s.collect())
		case <-time.After(pause):
		}
		queued, err := job.Queued(ctx)
		switch {
		case err == nil && !queued:
			return s.forgetJob()
		case err == nil:
			failures = 0
		case failures == mostFailures:
			return fmt.Errorf("%w; %s may still run, and the same command follows it again", err, job)
		default:
			failures++
		}
		if err := s.collect(); err != nil {
			return err
		}
		progress()
	}
}

// Cancel ends the job. If that fails, the job stays stored.
func (s *Sweep) Cancel(job *Job) error {
	if err := job.Cancel(context.Background()); err != nil {
		return fmt.Errorf("%w; %s may still run, and the same command follows it again", err, job)
	}
	return s.forgetJob()
}
