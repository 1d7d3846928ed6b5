// Package slurm submits a job array to Slurm, asks after it and cancels it, through Slurm's own tools.
package slurm

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// A Job is an array that was submitted. Its id means something only on its cluster.
type Job struct {
	ID string `json:"id"`
	// Cluster is empty for that of the host which submitted the job.
	Cluster string `json:"cluster,omitempty"`
	// Script tells the job from a later one that has the same id.
	Script string `json:"script"`
}

func (j Job) String() string {
	if j.Cluster == "" {
		return "job " + j.ID
	}
	return fmt.Sprintf("job %s on %s", j.ID, j.Cluster)
}

// An Array runs a script once for each of its tasks.
type Array struct {
	Name  string
	Tasks []int
	// Script and Logs, which is a folder, are absolute paths.
	Script, Logs string
	Arguments    []string
	// Options are for sbatch, and win over those that Submit gives it.
	Options []string
}

// Submit queues the array. It cannot be interrupted, since a job might then be queued with nobody to know its id.
func Submit(a Array) (Job, error) {
	own := []string{
		"--parsable", "--job-name=" + a.Name, "--array=" + Ranges(a.Tasks), "--nodes=1", "--ntasks=1", "--requeue",
		"--output=" + logPattern(a.Logs), "--open-mode=append",
	}
	// With --wait, sbatch would keep the id to itself until the job has ended. The caller waits instead.
	options := slices.DeleteFunc(slices.Clone(a.Options), func(option string) bool { return option == "--wait" || option == "-W" })
	ctx := context.Background()
	out, remarks, err := run(ctx, "sbatch", slices.Concat(own, options, []string{a.Script}, a.Arguments))
	if err != nil {
		return Job{}, err
	}
	jobs := jobsIn(out, a.Script)
	if len(jobs) == 0 {
		return Job{}, fmt.Errorf("sbatch gave no job id, and said %.500q; look in squeue whether the job is there before you submit it again", strings.TrimSpace(out+remarks))
	}
	// Where a site's banner has a line that looks like an id too, the queue says which is the job.
	last := jobs[len(jobs)-1]
	for _, job := range jobs[:len(jobs)-1] {
		ours, _ := job.Ours(ctx) // if squeue fails, the last line is still the best guess
		if ours {
			return job, nil
		}
	}
	return last, nil
}

var (
	// idLine is what sbatch prints with --parsable, or without it if a site's wrapper has dropped that.
	idLine = regexp.MustCompile(`^(?:Submitted batch job )?(\d+)(?:(?:;| on cluster )(\S+))?$`)
	colour = regexp.MustCompile("\x1b\\[[0-9;]*m")
)

// lines returns a tool's output without the colours that a site's wrapper may add.
func lines(out string) (plain []string) {
	for line := range strings.Lines(colour.ReplaceAllString(out, "")) {
		plain = append(plain, strings.TrimSpace(line))
	}
	return plain
}

func jobsIn(out, script string) (jobs []Job) {
	for _, line := range lines(out) {
		match := idLine.FindStringSubmatch(line)
		if match != nil {
			jobs = append(jobs, Job{ID: match[1], Cluster: match[2], Script: script})
		}
	}
	return jobs
}

// Queued reports whether some task of the job still waits or runs.
func (j Job) Queued(ctx context.Context) (bool, error) {
	tasks, err := j.tasks(ctx)
	return len(tasks) > 0, err
}

// Ours is Queued for an id that may by now be that of another job.
func (j Job) Ours(ctx context.Context) (bool, error) {
	commands, err := j.tasks(ctx)
	ours := func(command string) bool { return command == "" || strings.Contains(command, j.Script) }
	return slices.ContainsFunc(commands, ours), err
}

// tasks returns the command of each entry that the queue has under the job's id.
func (j Job) tasks(ctx context.Context) (commands []string, err error) {
	out, _, err := run(ctx, "squeue", j.onCluster("--noheader", "--format=%F %o", "--jobs="+j.ID))
	if err != nil && strings.Contains(err.Error(), "Invalid job id specified") { // it ended so long ago that Slurm forgot it
		return nil, nil
	}
	for _, line := range lines(out) {
		task, command, _ := strings.Cut(line, " ")
		id, _, _ := strings.Cut(task, "_")
		if id == j.ID {
			commands = append(commands, command)
		}
	}
	return commands, err
}

// Cancel ends the job's tasks.
func (j Job) Cancel(ctx context.Context) error {
	_, _, err := run(ctx, "scancel", j.onCluster(j.ID))
	return err
}

func (j Job) onCluster(arguments ...string) []string {
	if j.Cluster == "" {
		return arguments
	}
	return append([]string{"--clusters=" + j.Cluster}, arguments...)
}

// Ranges writes rising numbers as Slurm reads them: 1-3,7.
func Ranges(numbers []int) string {
	var parts []string
	for len(numbers) > 0 {
		length := 1
		for length < len(numbers) && numbers[length] == numbers[0]+length {
			length++
		}
		part := strconv.Itoa(numbers[0])
		if length > 1 {
			part += "-" + strconv.Itoa(numbers[length-1])
		}
		parts = append(parts, part)
		numbers = numbers[length:]
	}
	return strings.Join(parts, ",")
}
