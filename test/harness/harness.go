//go:build linux

// Package harness lets tests and benchmarks use the real programs. All their
// traffic stays on loopback, or in namespaces and networks that they make.
package harness

import (
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"strings"
	"syscall"
	"testing"
	"time"
)

// role names, in the environment, the helper that a test binary is to become.
const role = "VEILHOP_TEST_ROLE"

// Main builds the four programs, puts them on PATH and runs the tests. In a
// process that StartHelper made, it runs that helper instead.
func Main(m *testing.M, helpers map[string]func(args []string) error) int {
	run := func() error { return helpers[os.Getenv(role)](os.Args[1:]) }
	code := 0
	if os.Getenv(role) == "" {
		if signal.Ignored(syscall.SIGHUP) { // as under nohup; the programs would inherit that, and the tests hang up on them
			signal.Notify(make(chan os.Signal, 1), syscall.SIGHUP)
		}
		run = func() error { return withPrograms(func() { code = m.Run() }) }
	}
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	return code
}

func withPrograms(test func()) error {
	dir, err := os.MkdirTemp("", "veilhop-programs")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	const module = "github.com/veilhop/veilhop/"
	build := exec.Command("go", "build", "-o", dir, module+"veilhop", module+"relayd", module+"sourced", module+"sniffer")
	build.Env, build.Stderr = append(os.Environ(), "CGO_ENABLED=0"), os.Stderr
	if err := build.Run(); err != nil {
		return err
	}
	if err := os.Chmod(dir, 0o755); err != nil { // some tests run as nobody
		return err
	}
	if err := os.Setenv("PATH", dir+":"+os.Getenv("PATH")+":/usr/sbin"); err != nil {
		return err
	}
	test()
	return nil
}

// Must fails the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Skip skips the test, or fails it if VEILHOP_NO_SKIP is set.
func Skip(t testing.TB, reason string) {
	t.Helper()
	if os.Getenv("VEILHOP_NO_SKIP") != "" {
		t.Fatal(reason)
	}
	fmt.Printf("skipping %s: %s\n", t.Name(), reason)
	t.SkipNow()
}

// Need skips the test unless all the needs are met. A need is "root", "docker",
// or "program (its Debian package)".
func Need(t testing.TB, needs ...string) {
	t.Helper()
	for _, need := range needs {
		program, _, _ := strings.Cut(need, " ")
		var err error
		switch program {
		case "root":
			err = exec.Command("unshare", "--net", "--mount", "true").Run() // root in a plain container is not enough
		case "docker":
			err = exec.Command("docker", "version").Run()
		default:
			_, err = exec.LookPath(program)
		}
		if err != nil {
			Skip(t, "needs "+need)
		}
	}
}

// Eventually fails the test unless the condition comes true in time.
func Eventually(t testing.TB, timeout time.Duration, what string, condition func() bool) {
	t.Helper()
	for end := time.Now().Add(timeout); !condition(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(end) {
			t.Fatalf("waited %v for %s", timeout, what)
		}
	}
}
