package slurm

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
)

// sharedLog takes Slurm's messages for all tasks, where the folder's name allows no log for each.
const sharedLog = "slurm.log"

// logPattern is the value of sbatch --output that gives each task the log JOB-TASK.log in dir.
func logPattern(dir string) string {
	if strings.Contains(dir, `\`) { // which turns all replacements off, and is itself written twice
		return strings.ReplaceAll(dir, `\`, `\\`) + "/" + sharedLog
	}
	return strings.ReplaceAll(dir, "%", "%%") + "/%A-%a.log"
}

// complaint matches what Slurm adds to a log when it ends a task, as for time or memory.
var complaint = regexp.MustCompile(`(?m)^.*(slurmstepd|\*\*\* JOB |oom[-_]kill).*$`)

// Complaints returns the last thing that Slurm wrote into the log of each of these tasks, if anything.
func (j Job) Complaints(logs string, tasks []int) (found []string) {
	var names []string
	for _, task := range tasks {
		names = append(names, fmt.Sprintf("%s-%d.log", j.ID, task))
	}
	for _, name := range append(names, sharedLog) {
		matches := complaint.FindAllString(tail(filepath.Join(logs, name)), -1)
		if len(matches) > 0 {
			found = append(found, name+": "+strings.TrimSpace(matches[len(matches)-1]))
		}
	}
	return found
}

// tail returns the end of a log. A task that never started has none.
func tail(path string) string {
	const most = 16 << 10
	file, err := os.Open(path)
	if err != nil {
		return ""
	}
	defer file.Close()
	_, _ = file.Seek(-most, io.SeekEnd) // a shorter file stays at its start
	end, _ := io.ReadAll(io.LimitReader(file, most))
	return string(end)
}
