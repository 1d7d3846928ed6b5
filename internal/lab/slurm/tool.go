package slurm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"
)

// ignored holds, for each tool, the beginnings of the variables that it is not to see. Those of squeue
// and scancel are filters that would hide the job, or lead to another cluster. The rest of sbatch's,
// such as the account and the partition, are the user's to set.
var ignored = map[string][]string{
	"sbatch":  {"SBATCH_WAIT=", "SBATCH_ERROR="},
	"squeue":  {"SQUEUE_", "SLURM_CLUSTERS="},
	"scancel": {"SCANCEL_", "SLURM_CLUSTERS="},
}

// run runs one of Slurm's tools, and returns its standard output and error.
func run(ctx context.Context, tool string, arguments []string) (out, remarks string, err error) {
	var stdout, stderr strings.Builder
	command := exec.CommandContext(ctx, tool, arguments...)
	command.Stdout, command.Stderr = &stdout, &stderr
	command.WaitDelay = time.Second // a site's wrapper may leave a child that holds the pipes
	command.Env = slices.DeleteFunc(os.Environ(), func(variable string) bool {
		return slices.ContainsFunc(ignored[tool], func(start string) bool { return strings.HasPrefix(variable, start) })
	})
	shieldFromTerminal(command)
	err = command.Run()
	if errors.Is(err, exec.ErrNotFound) {
		return "", "", fmt.Errorf("%s is not installed; run this on a login node of the cluster, or leave out --slurm and start the shards yourself", tool)
	}
	if err != nil && !errors.Is(err, exec.ErrWaitDelay) {
		return "", "", fmt.Errorf("%s: %s", tool, cmp.Or(strings.TrimSpace(stderr.String()), err.Error()))
	}
	return stdout.String(), stderr.String(), nil
}
