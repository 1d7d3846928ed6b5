package process

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// grace is how long a child may take to stop before it is killed.
	grace = 5 * time.Second
	// A child that is killed comes back, at most maxRestarts times in a row
	// without having run for steady.
	maxRestarts  = 5
	steady       = 10 * time.Second
	restartPause = 100 * time.Millisecond
)

// A Spec describes a child. It must stop when its standard input closes.
type Spec struct {
	Name string
	// Command is the program's path and its arguments.
	Command []string
	// Log is the file that takes its output.
	Log string
	// Enter, if set, moves the thread that starts the child into a namespace.
	Enter func() error
	// CPUs, unless empty, are the only ones that the child may use.
	CPUs []int
	// Restart brings the child back after a signal or a crash has ended it.
	Restart bool
}

// A Child is a supervised process.
type Child struct {
	Spec
	stop func()
	done chan struct{}
	// spoke is closed by the child's first output.
	spoke chan struct{}
}

// Await returns once the child has written something or has ended, or when ctx is done.
func (c *Child) Await(ctx context.Context) {
	select {
	case <-c.spoke:
	case <-c.done:
	case <-ctx.Done():
	}
}

// Start runs a child, and calls failed if it ends for good before Stop.
func Start(spec Spec, failed func(error)) *Child {
	stopping := make(chan struct{})
	c := &Child{Spec: spec, stop: sync.OnceFunc(func() { close(stopping) }), done: make(chan struct{}), spoke: make(chan struct{})}
	go func() {
		defer close(c.done)
		// The kernel kills the child when this thread ends. It is never unlocked,
		// so no other goroutine can find itself in the child's namespace.
		runtime.LockOSThread()
		if err := c.supervise(stopping); err != nil {
			failed(err)
		}
	}()
	return c
}

// Confine keeps a thread, or for zero the calling one, to some CPUs.
func Confine(thread int, cpus []int) error {
	var set unix.CPUSet
	for _, cpu := range cpus {
		set.Set(cpu)
	}
	return unix.SchedSetaffinity(thread, &set)
}

// Stop ends children, all at once, and waits for them.
func Stop(children ...*Child) {
	for _, c := range children {
		c.stop()
	}
	for _, c := range children {
		<-c.done
	}
}

func (c *Child) supervise(stopping <-chan struct{}) error {
	log, err := os.OpenFile(c.Log, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	if err != nil {
		return err
	}
	defer log.Close()
	if c.Enter != nil {
		if err := c.Enter(); err != nil {
			return err
		}
	}
	if len(c.CPUs) > 0 {
		if err := Confine(0, c.CPUs); err != nil { // the child inherits this thread's
			return fmt.Errorf("cannot keep %s to the CPUs %v: %w", c.Name, c.CPUs, err)
		}
	}
	spoke := sync.OnceFunc(func() { close(c.spoke) })
	for restarts := 0; ; restarts++ {
		began, output := time.Now(), &tail{log: log, spoke: spoke}
		err := c.run(output, stopping)
		if time.Since(began) > steady {
			restarts = 0
		}
		var exit *exec.ExitError
		switch {
		case !errors.As(err, &exit):
			return err
		case exit.ExitCode() == 1 || exit.ExitCode() == 2 && !output.crashed:
			return fmt.Errorf("%s failed: %s", c.Name, output.lastLine())
		case !c.Restart || restarts == maxRestarts:
			return fmt.Errorf("%s stopped (%w); its log is %s", c.Name, err, c.Log)
		}
		select {
		case <-stopping:
			return nil
		case <-time.After(restartPause):
		}
	}
}

// run returns nil only if the child was told to stop.
func (c *Child) run(output io.Writer, stopping <-chan struct{}) error {
	command := exec.Command(c.Command[0], c.Command[1:]...)
	command.Stdout, command.Stderr = output, output
	// A group of its own keeps Ctrl-C from the child, which still has counts to report.
	command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	lifeline, err := command.StdinPipe()
	if err == nil {
		err = command.Start()
	}
	if err != nil {
		return fmt.Errorf("cannot start %s: %w", c.Name, err)
	}
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		err = command.Wait()
	}()
	select {
	case <-ended:
		if err == nil {
			err = &exec.ExitError{ProcessState: command.ProcessState}
		}
		return err
	case <-stopping:
	}
	lifeline.Close()
	defer time.AfterFunc(grace, func() { _ = command.Process.Kill() }).Stop()
	<-ended
	return nil
}

// A tail copies output to a log, and keeps its end in case the disk is full.
type tail struct {
	log   io.Writer
	end   []byte
	spoke func()
	// crashed is set by Go's stack dump. As a container's first process a program cannot
	// end by its own signal, and then exits with 2, as for bad usage.
	crashed bool
}

var stackDump = regexp.MustCompile(`(?m)^goroutine \d+ `)

func (t *tail) Write(p []byte) (int, error) {
	_, _ = t.log.Write(p) // a full disk must not stop the child
	t.end = append(t.end, p...)
	t.crashed = t.crashed || stackDump.Match(t.end)
	t.spoke()
	t.end = bytes.Clone(t.end[max(len(t.end)-2048, 0):])
	return len(p), nil
}

func (t *tail) lastLine() string {
	text := strings.TrimSpace(string(t.end))
	return text[strings.LastIndex(text, "\n")+1:]
}
