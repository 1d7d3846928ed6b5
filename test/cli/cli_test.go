//go:build linux

// Package cli tests the commands as a user types them.
package cli

import (
	"errors"
	"os"
	"os/exec"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/veilhop/veilhop/test/harness"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m, nil)) }

// refuses runs a command, and requires the status for bad usage or input.
func refuses(script *testscript.TestScript, _ bool, args []string) {
	var exit *exec.ExitError
	if err := script.Exec(args[0], args[1:]...); !errors.As(err, &exit) || exit.ExitCode() != 2 {
		script.Fatalf("want exit status 2, got %v", err)
	}
}

func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir:  "testdata/scripts",
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"refuses": refuses},
	})
}
