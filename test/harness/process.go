//go:build linux

package harness

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// A Process is stopped when its test ends, even if the test binary is killed.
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
	return StartHelperIn(t, nil, name, args...)
}

// StartHelperIn is StartHelper behind a prefix, such as ip netns exec NAME.
func StartHelperIn(t testing.TB, prefix []string, name string, args ...string) *Process {
	t.Helper()
	args = slices.Concat(prefix, os.Args[:1], args)
	command := exec.Command(args[0], args[1:]...)
	command.Env = append(os.Environ(), role+"="+name)
	return StartCommand(t, command)
}

// StartCommand starts a command, and keeps both its outputs.
func StartCommand(t testing.TB, command *exec.Cmd) *Process {
	t.Helper()
	p := &Process{Cmd: command, t: t, done: make(chan struct{})}
	command.Stdout, command.Stderr, command.WaitDelay = p, p, time.Second
	command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGTERM}
	started := make(chan error)
	go func() {
		defer close(p.done)
		runtime.LockOSThread() // the signal comes when this thread ends
		err := command.Start()
		if started <- err; err == nil {
			_ = command.Wait() // Exit returns the status
		}
	}()
	Must(t, <-started)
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
