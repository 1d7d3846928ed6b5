//go:build unix

package slurm

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// install makes shell commands the only tools on the PATH.
func install(t *testing.T, tools map[string]string) {
	dir := t.TempDir()
	for name, commands := range tools {
		if err := os.WriteFile(filepath.Join(dir, name), []byte("#!/bin/sh\n"+commands+"\n"), 0o755); err != nil {
			t.Fatal(err)
		}
	}
	t.Setenv("PATH", dir)
}

func TestTheIDIsFoundAmongWhatASiteAdds(t *testing.T) {
	for printed, want := range map[string]string{
		`41\n`:                                    "job 41",
		`41;far\n`:                                "job 41 on far",
		`your quota; it is fine\n41\n`:            "job 41",
		`41;far\nthank you\n`:                     "job 41 on far",
		`hours left:\n7\n41\n`:                    "job 41",
		`41\nhours left:\n7\n`:                    "job 41",
		`\033[1mwelcome\n\033[0m41\r\n`:           "job 41",
		`Submitted batch job 41 on cluster far\n`: "job 41 on far",
	} {
		install(t, map[string]string{"sbatch": "printf '" + printed + "'", "squeue": "echo 7 /other.sh; echo 41 /job.sh"})
		job, err := Submit(Array{Script: "/job.sh"})
		if err != nil || job.String() != want {
			t.Errorf("%s: got %s, %v", printed, job, err)
		}
	}
}

func TestSubmissionsThatFail(t *testing.T) {
	for sbatch, want := range map[string]string{
		"echo 'no such partition' >&2; exit 1": "sbatch: no such partition",
		"echo 'Job 41 to start at noon' >&2":   `gave no job id, and said "Job 41 to start at noon"`,
	} {
		install(t, map[string]string{"sbatch": sbatch})
		_, err := Submit(Array{})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	install(t, nil)
	_, err := Submit(Array{})
	if err == nil || !strings.Contains(err.Error(), "sbatch is not installed") {
		t.Errorf("got %v", err)
	}
}

func TestWhatSbatchIsGiven(t *testing.T) {
	install(t, map[string]string{"sbatch": `echo "$SBATCH_ACCOUNT,$SBATCH_WAIT,$SBATCH_ERROR $*" >&2; exit 1`})
	for _, name := range []string{"SBATCH_ACCOUNT", "SBATCH_WAIT", "SBATCH_ERROR"} {
		t.Setenv(name, "1")
	}
	_, err := Submit(Array{Name: "n", Tasks: []int{1, 2, 3, 7, 9, 10}, Script: "/job.sh", Logs: "/100%j", Arguments: []string{"a"}, Options: []string{"--wait", "--time=5"}})
	const want = "sbatch: 1,, --parsable --job-name=n --array=1-3,7,9-10 --nodes=1 --ntasks=1 --requeue --output=/100%%j/%A-%a.log --open-mode=append --time=5 /job.sh a"
	if err == nil || err.Error() != want {
		t.Errorf("got  %v\nwant %s", err, want)
	}
}

func TestWhatTheQueueSays(t *testing.T) {
	job := Job{ID: "41", Script: "/job.sh"}
	for squeue, want := range map[string]struct{ queued, ours, fails bool }{
		"echo 41 /job.sh":             {queued: true, ours: true},
		"echo '41_[1-2]'":             {queued: true, ours: true},
		"echo 41 /other.sh":           {queued: true},
		"true":                        {},
		"echo CLUSTER: far; echo 410": {},
		"echo 'slurm_load_jobs error: Invalid job id specified' >&2; exit 1": {},
		"echo 'slurm_load_jobs error: Socket timed out' >&2; exit 1":         {fails: true},
	} {
		install(t, map[string]string{"squeue": squeue})
		queued, err := job.Queued(t.Context())
		ours, _ := job.Ours(t.Context())
		if queued != want.queued || ours != want.ours || (err != nil) != want.fails {
			t.Errorf("%s: queued %t, ours %t, %v", squeue, queued, ours, err)
		}
	}
}

func TestComplaintsAreSlurmsOwnLines(t *testing.T) {
	const timeLimit = "slurmstepd-n1: error: *** JOB 43 ON n1 CANCELLED AT 2025-01-01T10:00:00 DUE TO TIME LIMIT ***"
	const memory = "[2025-01-01T10:00:00.000] error: Detected 1 oom_kill event in StepId=44.batch."
	dir := t.TempDir()
	for name, log := range map[string]string{
		"41-1.log": "runs 50%\n", "41-2.log": strings.Repeat("runs 50%\n", 10_000) + timeLimit + "\nveilhop: stopped\n", "41-3.log": memory, "40-4.log": memory,
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(log), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	got := Job{ID: "41"}.Complaints(dir, []int{1, 2, 3, 4})
	if !slices.Equal(got, []string{"41-2.log: " + timeLimit, "41-3.log: " + memory}) {
		t.Errorf("got %q", got)
	}
}
