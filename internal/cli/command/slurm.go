package command

import (
	"context"
	"errors"
	"fmt"

	"github.com/schollz/progressbar/v3"

	"github.com/veilhop/veilhop/internal/lab/slurm"
	"github.com/veilhop/veilhop/internal/lab/sweep"
	"github.com/veilhop/veilhop/internal/program"
)

// onSlurm follows the job that an earlier command left in the queue, or else a new one for the runs that are due.
func (c *Sweep) onSlurm(ctx context.Context, s *sweep.Sweep) error {
	job, err := s.QueuedJob(ctx)
	switch {
	case err != nil:
		return err
	case job != nil:
		say("following %s, which is still in the queue", job)
	case s.Tally().Due == 0: // the job has just ended
		return nil
	default:
		job, err = s.Submit(c.Shards, c.Sbatch)
		if err != nil {
			return err
		}
		say("submitted the shards %s as %s", slurm.Ranges(s.Missing(c.Shards)), job)
	}
	err = follow(ctx, s, job)
	switch {
	case errors.Is(err, context.Canceled) && program.CtrlC(ctx):
		say("cancelling %s", job)
		return s.Cancel(job)
	case errors.Is(err, context.Canceled):
		say("%s goes on, and the same command follows it again", job)
		return nil
	}
	const mostComplaints = 3
	complaints := job.Complaints(s.Logs(), s.Missing(job.Shards))
	program.Warn(complaints[:min(len(complaints), mostComplaints)]...)
	return err
}

func follow(ctx context.Context, s *sweep.Sweep, job *sweep.Job) error {
	bar := newBar(int64(s.Tally().Runs), "runs", progressbar.OptionSetRenderBlankState(true))
	defer func() { _ = bar.Clear() }()
	return s.Follow(ctx, job, func() {
		t := s.Tally()
		_ = bar.Set(t.Runs - t.Due)
	})
}

// warnOfJob is for a command without --slurm, which does not ask Slurm.
func warnOfJob(s *sweep.Sweep) {
	job, _ := s.StoredJob() // one that cannot be read is reported with --slurm
	if job != nil {
		program.Warn(fmt.Sprintf("Slurm's %s may still be making the runs that are missing; add --slurm to follow it", job))
	}
}
