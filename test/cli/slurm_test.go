//go:build linux

package cli

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/veilhop/veilhop/test/harness"
	"github.com/veilhop/veilhop/test/networks"
)

// A cluster is the mock of Slurm in testdata/slurm-mock, with one sweep for it. Its jobs are numbered from 41.
type cluster struct {
	t                       *testing.T
	tools, queue, file, out string
}

func newCluster(t *testing.T) *cluster {
	t.Parallel()
	tools, err := filepath.Abs("testdata/slurm-mock")
	harness.Must(t, err)
	return &cluster{t, tools, t.TempDir(), harness.File(t, networks.Single(1000, "deadline: 1ms", "covert: [B]")), t.TempDir()}
}

func (c *cluster) start(variables []string, program string, arguments ...string) *harness.Process {
	command := exec.Command(program, arguments...)
	command.Env = slices.Concat(os.Environ(), variables, []string{"QUEUE=" + c.queue, "PATH=" + c.tools + ":" + os.Getenv("PATH")})
	return harness.StartCommand(c.t, command)
}

func (c *cluster) sweep(variables []string, more ...string) *harness.Process {
	arguments := []string{"sweep", c.file, "--out", c.out, "--vary=deadline=10ms,20ms", "--plan-only", "--shards=2"}
	return c.start(variables, "veilhop", append(arguments, more...)...)
}

func (c *cluster) runJob(arguments ...string) {
	c.start(nil, filepath.Join(c.tools, "start"), arguments...).Succeed()
}

// count returns the number of submissions, or of polls that found the job.
func (c *cluster) count(what string) int {
	lines, _ := os.ReadFile(filepath.Join(c.queue, what))
	return bytes.Count(lines, []byte("\n"))
}

func (c *cluster) queued(job string) bool {
	_, err := os.Stat(filepath.Join(c.queue, job))
	return err == nil
}

func TestAJobIsFollowedOnItsClusterWhateverTheEnvironment(t *testing.T) {
	for name, c := range map[string]struct {
		variables, options []string
		job                string
	}{
		"a banner":        {job: "home.41"},
		"--clusters":      {options: []string{"--sbatch=--clusters=far"}, job: "far.41"},
		"SBATCH_CLUSTERS": {variables: []string{"SBATCH_CLUSTERS=far", "SLURM_CLUSTERS=near"}, job: "far.41"},
		"filters":         {variables: []string{"SQUEUE_STATES=RUNNING", "SQUEUE_PARTITION=gpu"}, job: "home.41"},
	} {
		t.Run(name, func(t *testing.T) {
			site := newCluster(t)
			sweep := site.sweep(c.variables, append(c.options, "--slurm")...).Await("submitted the shards 1-2 as job 41")
			harness.Eventually(t, time.Minute, "a second poll", func() bool { return site.count("polls") >= 2 || sweep.Ended() })
			site.runJob(c.job)
			sweep.Await("deadline=20ms").Succeed()
		})
	}
}

func TestCtrlCCancelsTheJobAndNoOther(t *testing.T) {
	site := newCluster(t)
	harness.Must(t, os.Mkdir(filepath.Join(site.queue, "home.41"), 0o755))
	sweep := site.sweep([]string{"SCANCEL_STATE=RUNNING"}, "--slurm", "--sbatch=--clusters=far").Await("as job 41 on far")
	sweep.Signal(syscall.SIGINT)
	sweep.Fail("cancelling job 41 on far")
	if site.queued("far.41") || !site.queued("home.41") {
		t.Error("the wrong job was cancelled")
	}
}

func TestAJobOutlivesItsCommandAndIsFollowedAgain(t *testing.T) {
	for _, signal := range []syscall.Signal{syscall.SIGHUP, syscall.SIGTERM, syscall.SIGKILL} {
		t.Run(signal.String(), func(t *testing.T) {
			site := newCluster(t)
			first := site.sweep(nil, "--slurm").Await("submitted")
			first.Signal(signal)
			first.Fail()
			site.sweep(nil).Await("job 41 may still be making the runs").Succeed()

			down := filepath.Join(site.queue, "down")
			harness.Must(t, os.WriteFile(down, nil, 0o644))
			site.sweep(nil, "--slurm").Fail("Unable to contact", "nothing was submitted")
			harness.Must(t, os.Remove(down))

			again := site.sweep([]string{"SLURM_CLUSTERS=near"}, "--slurm").Await("following job 41")
			site.runJob("home.41")
			again.Succeed()
			if site.count("submissions") != 1 {
				t.Error("the runs were queued twice")
			}
		})
	}
}

func TestAnIDThatAnotherJobHasTakenIsNotFollowed(t *testing.T) {
	site := newCluster(t)
	first := site.sweep(nil, "--slurm").Await("submitted")
	first.Signal(syscall.SIGHUP)
	first.Fail("job 41 goes on")
	harness.Must(t, os.WriteFile(filepath.Join(site.queue, "home.41", "command"), []byte("/other.sh\n"), 0o644))
	again := site.sweep(nil, "--slurm").Await("as job 42")
	site.runJob("home.42")
	again.Succeed()
}

func TestSlurmsReasonForALostTaskIsShown(t *testing.T) {
	site := newCluster(t)
	sweep := site.sweep(nil, "--slurm").Await("submitted")
	site.runJob("home.41", "2")
	sweep.Fail("41-2.log: slurmstepd: error: *** JOB 41 ON node CANCELLED DUE TO TIME LIMIT", "1 of 2 runs are missing, in the shards 2")
	again := site.sweep(nil, "--slurm").Await("submitted the shards 2 as job 42")
	site.runJob("home.42")
	again.Succeed()
}

func TestAStoredJobIsFollowed(t *testing.T) {
	site := newCluster(t)
	site.sweep(nil).Succeed()
	harness.Must(t, os.MkdirAll(filepath.Join(site.out, "shards"), 0o755))
	harness.Must(t, os.WriteFile(filepath.Join(site.out, "shards", "job.json"), read(t, "testdata/job-v1.json"), 0o644))
	harness.Must(t, os.Mkdir(filepath.Join(site.queue, "far.7"), 0o755))
	harness.Must(t, os.WriteFile(filepath.Join(site.queue, "far.7", "command"), []byte("/shared/grid/shards/job.sh\n"), 0o644))
	site.sweep(nil, "--slurm").Await("following job 7 on far")
}
