package program_test

import (
	"errors"
	"fmt"
	"os"
	"syscall"
	"testing"

	"github.com/veilhop/veilhop/internal/program"
)

type grammar struct {
	Outcome string       `arg:""`
	Size    program.Size `default:"1KiB"`
	refused error
}

func (g *grammar) Run() error {
	return map[string]error{
		"failure": errors.New("no luck"), "input": fmt.Errorf("reading: %w", program.BadInput(errors.New("no such file"))), "pipe": syscall.EPIPE,
	}[g.Outcome]
}

func (g *grammar) Refused(_ []string, cause error) { g.refused = cause }

func TestEachKindOfErrorHasItsStatus(t *testing.T) {
	defer func(arguments []string) { os.Args = arguments }(os.Args)
	for _, c := range []struct {
		arguments []string
		status    int
	}{
		{[]string{"fine", "--size=2MB"}, 0}, {[]string{"failure"}, program.Failed}, {[]string{"input"}, program.BadUsage},
		{[]string{"fine", "--size=many"}, program.BadUsage}, {[]string{"pipe"}, 141},
	} {
		os.Args = append([]string{"test"}, c.arguments...)
		g := &grammar{}
		status := program.Main("test", "", g)
		if status != c.status || (g.refused != nil) != (status == program.BadUsage) || status == 0 && g.Size != 2_000_000 {
			t.Errorf("%q: got status %d and %+v", c.arguments, status, g)
		}
	}
}
