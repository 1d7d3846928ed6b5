// Package program gives the four programs the same flags, errors and exit statuses.
package program

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"runtime"
	"syscall"

	"github.com/alecthomas/kong"
)

// Version is the release of all programs.
const Version = "0.1.0"

// Exit statuses.
const (
	Failed   = 1
	BadUsage = 2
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

// Main parses the arguments into grammar, calls the chosen command's Run method
// with a context that ends at SIGINT or SIGTERM, and returns the exit status.
func Main[T any](name, description string, grammar *T) int {
	parser := kong.Must(grammar, kong.Name(name), kong.Description(description), kong.ConfigureHelp(kong.HelpOptions{Compact: true}),
		kong.Vars{"version": fmt.Sprintf("%s %s %s/%s", name, Version, runtime.GOOS, runtime.GOARCH)})
	command, err := parser.Parse(os.Args[1:])
	if err != nil {
		fmt.Fprintf(os.Stderr, "%s: %v; see %s --help\n", name, err, name)
		return BadUsage
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal ends the program at once
	command.BindTo(ctx, (*context.Context)(nil))
	if err = command.Run(); err == nil {
		return 0
	}
	fmt.Fprintf(os.Stderr, "%s: %v\n", name, err)
	if errors.As(err, new(inputError)) {
		return BadUsage
	}
	return Failed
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
