// Package program gives the four programs the same flags, errors and exit statuses.
package program

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"runtime"
	"syscall"
	"time"

	"github.com/alecthomas/kong"
)

// Version is the release of all programs.
const Version = "0.4.0"

// Exit statuses.
const (
	Failed   = 1
	BadUsage = 2
	// brokenPipe is what a shell reports for a program that SIGPIPE ended.
	brokenPipe = 141
)

type inputError struct{ error }

func (e inputError) Unwrap() error { return e.error }

// BadInput marks err, if there is one, as the user's to mend.
func BadInput(err error) error {
	if err == nil {
		return nil
	}
	return inputError{err}
}

// Common holds the flags of every program.
type Common struct {
	Version kong.VersionFlag `help:"Print the version and exit."`
}

// A Refuser is a grammar that has more to say of bad usage or input than the line on standard error.
type Refuser interface {
	Refused(arguments []string, cause error)
}

// Main parses the arguments into grammar, calls the chosen command's Run method
// with a context that ends at SIGINT, SIGTERM or SIGHUP, and returns the exit status.
func Main[T any](name, description string, grammar *T) int {
	crashBySignal()
	arguments := os.Args[1:]
	err := run(name, description, grammar, arguments)
	if err == nil {
		return 0
	}
	if errors.Is(err, syscall.EPIPE) && !errors.As(err, new(*net.OpError)) {
		return brokenPipe
	}
	fmt.Fprintf(os.Stderr, "%s: %v\n", name, err)
	if !errors.As(err, new(inputError)) {
		return Failed
	}
	refuser, ok := any(grammar).(Refuser)
	if ok {
		refuser.Refused(arguments, err)
	}
	return BadUsage
}

func run[T any](name, description string, grammar *T, arguments []string) error {
	parser := kong.Must(grammar, kong.Name(name), kong.Description(description), kong.ConfigureHelp(kong.HelpOptions{Compact: true}),
		kong.Vars{"version": fmt.Sprintf("%s %s %s/%s", name, Version, runtime.GOOS, runtime.GOARCH)})
	command, err := parser.Parse(arguments)
	if err != nil {
		return BadInput(fmt.Errorf("%w; see %s --help", err, name))
	}
	ctx, stop := untilSignal()
	defer stop()
	command.BindTo(ctx, (*context.Context)(nil))
	return command.Run()
}

// errCtrlC is the cause of a context that SIGINT has ended.
var errCtrlC = fmt.Errorf("interrupted: %w", context.Canceled)

// CtrlC reports whether the user ended the context of Main on purpose. A hangup is no such wish,
// and nor is SIGTERM, which a host also sends at logout and at shutdown.
func CtrlC(ctx context.Context) bool { return errors.Is(context.Cause(ctx), errCtrlC) }

// untilSignal also keeps a reader or a terminal that goes away from ending the program,
// which still has results to save. A second Ctrl-C does end it at once. A second hangup
// does not, since both the terminal and the shell send one. Nor does a signal that comes
// with the first: timeout sends each to the program, and then to its group.
func untilSignal() (context.Context, context.CancelFunc) {
	const together = 200 * time.Millisecond
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	hangups, requests := make(chan os.Signal, 1), make(chan os.Signal, 1)
	if !signal.Ignored(syscall.SIGHUP) { // as under nohup
		signal.Notify(hangups, syscall.SIGHUP)
	}
	signal.Notify(requests, os.Interrupt, syscall.SIGTERM)
	ctx, cancel := context.WithCancelCause(context.Background())
	go func() {
		var received os.Signal
		select {
		case received = <-hangups:
		case received = <-requests:
		case <-ctx.Done():
		}
		if received == os.Interrupt {
			cancel(errCtrlC)
		} else {
			cancel(nil)
		}
		time.AfterFunc(together, func() { signal.Stop(requests) })
	}()
	return ctx, func() { cancel(nil) }
}

// Service holds the flags of a program that runs until it is stopped.
type Service struct {
	Log           string `enum:"text,json" default:"text" help:"Log format on standard error: text or json."`
	ExitWithStdin bool   `help:"Stop when standard input closes, so as never to outlive the parent."`
}

// Start returns the service's logger, and a context that also ends with standard
// input if that was asked for.
func (s *Service) Start(ctx context.Context) (context.Context, *slog.Logger) {
	if s.ExitWithStdin {
		inner, cancel := context.WithCancel(ctx)
		go func() {
			defer cancel()
			_, _ = io.Copy(io.Discard, os.Stdin) // an error means the same as the end
		}()
		ctx = inner
	}
	if s.Log == "json" {
		return ctx, slog.New(slog.NewJSONHandler(os.Stderr, nil))
	}
	return ctx, slog.New(slog.NewTextHandler(os.Stderr, nil))
}

// Warn prints warnings on standard error.
func Warn(warnings ...string) {
	for _, warning := range warnings {
		fmt.Fprintln(os.Stderr, "warning:", warning)
	}
}
