//go:build linux

// Package testbed lets tests and benchmarks use the real programs. All their
// traffic stays on loopback, or in namespaces and networks that they make.
package testbed

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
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

// A Process is stopped when its test ends.
type Process struct {
	*exec.Cmd
	t      testing.TB
	done   chan struct{}
	mutex  sync.Mutex
	output bytes.Buffer
}

// Start starts a program.
func Start(t testing.TB, program string, args ...string) *Process {
	t.Helper()
	return StartCommand(t, exec.Command(program, args...))
}

// StartHelper starts one of the helpers that Main was given.
func StartHelper(t testing.TB, name string, args ...string) *Process {
	t.Helper()
	command := exec.Command(os.Args[0], args...)
	command.Env = append(os.Environ(), role+"="+name)
	return StartCommand(t, command)
}

// StartCommand starts a command, and keeps both its outputs.
func StartCommand(t testing.TB, command *exec.Cmd) *Process {
	t.Helper()
	p := &Process{Cmd: command, t: t, done: make(chan struct{})}
	command.Stdout, command.Stderr, command.WaitDelay = p, p, time.Second
	Must(t, command.Start())
	go func() {
		defer close(p.done)
		_ = command.Wait() // Exit returns the status
	}()
	t.Cleanup(func() {
		if p.Stop(); t.Failed() {
			output := p.Output()
			t.Logf("%s:\n%s", command, output[max(len(output)-3000, 0):])
		}
	})
	return p
}

// Write implements io.Writer.
func (p *Process) Write(b []byte) (int, error) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return p.output.Write(b)
}

// Output returns what the process has written so far.
func (p *Process) Output() string {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return p.output.String()
}

// Await waits until the process has written one of the texts.
func (p *Process) Await(texts ...string) *Process {
	p.t.Helper()
	Eventually(p.t, time.Minute, fmt.Sprintf("%s to write %q", p.Args[0], texts), func() bool {
		ended, output := p.Ended(), p.Output()
		for _, text := range texts {
			if strings.Contains(output, text) {
				return true
			}
		}
		if ended {
			p.t.Fatalf("%s ended without writing %q", p.Args[0], texts)
		}
		return false
	})
	return p
}

// Ended reports whether the process has ended.
func (p *Process) Ended() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// Exit waits for the process, and returns its status.
func (p *Process) Exit() int {
	<-p.done
	return p.ProcessState.ExitCode()
}

// Signal sends a signal, unless the process has ended.
func (p *Process) Signal(signal syscall.Signal) { _ = p.Process.Signal(signal) }

// Stop is Ctrl-C, and then kill -9 if that takes too long.
func (p *Process) Stop() int {
	p.Signal(syscall.SIGCONT)
	p.Signal(syscall.SIGINT)
	defer time.AfterFunc(30*time.Second, func() { p.Signal(syscall.SIGKILL) }).Stop()
	return p.Exit()
}

// Succeed waits for the process, requires status 0, and returns its output.
func (p *Process) Succeed() string {
	p.t.Helper()
	if status := p.Exit(); status != 0 {
		p.t.Fatalf("%s ended with status %d", p.Cmd, status)
	}
	return p.Output()
}

// Fail waits for the process, and requires a failure that says all the texts.
func (p *Process) Fail(texts ...string) {
	p.t.Helper()
	if p.Exit() == 0 {
		p.t.Fatalf("%s succeeded", p.Cmd)
	}
	for _, text := range texts {
		p.Await(text)
	}
}

// Do runs a program to its successful end, and returns its output.
func Do(t testing.TB, program string, args ...string) string {
	t.Helper()
	return Start(t, program, args...).Succeed()
}
