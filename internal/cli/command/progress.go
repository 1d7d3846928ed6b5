package command

import (
	"bytes"
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"

	"github.com/veilhop/veilhop/internal/lab/experiment"
)

func say(format string, args ...any) { fmt.Fprintf(os.Stderr, format+"\n", args...) }

// newBar draws in place on a terminal. Elsewhere it writes a line now and then.
func newBar(total int64, description string, options ...progressbar.Option) *progressbar.ProgressBar {
	options = append(options, progressbar.OptionSetDescription(description), progressbar.OptionShowCount(), progressbar.OptionSetWidth(24))
	if term.IsTerminal(int(os.Stderr.Fd())) {
		options = append(options, progressbar.OptionSetWriter(os.Stderr), progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionClearOnFinish())
	} else {
		options = append(options, progressbar.OptionSetWriter(lineWriter{}), progressbar.OptionThrottle(5*time.Second))
	}
	return progressbar.NewOptions64(total, append(options, progressbar.OptionSetSpinnerChangeInterval(0))...)
}

type lineWriter struct{}

func (lineWriter) Write(p []byte) (int, error) {
	if line := bytes.TrimSpace(p); len(line) > 0 {
		say("%s", line)
	}
	return len(p), nil
}

// stages shows the progress of work that turns out to be long.
type stages struct {
	mutex sync.Mutex
	began time.Time
	stage string
	bar   *progressbar.ProgressBar
}

func newStages() *stages { return &stages{began: time.Now()} }

func (s *stages) report(stage string, done, total int) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if time.Since(s.began) < 2*time.Second || total <= 0 {
		return
	}
	if stage != s.stage {
		s.clear()
		s.stage, s.bar = stage, newBar(int64(total), stage, progressbar.OptionSetPredictTime(false))
	}
	s.bar.ChangeMax(total)
	_ = s.bar.Set(done)
}

func (s *stages) clear() {
	if s.bar != nil {
		_ = s.bar.Clear()
	}
}

// A clockBar shows the seconds of a live run.
type clockBar struct {
	sessions experiment.Count
	each     time.Duration
	bar      *progressbar.ProgressBar
	done     chan struct{}
	ticking  sync.WaitGroup
}

func (c *clockBar) begun(number int) {
	if c.sessions == experiment.Endless {
		if number == 1 {
			say("running until Ctrl-C")
		}
		return
	}
	description := fmt.Sprintf("session %d of %d", number, c.sessions)
	if number > 1 {
		c.bar.Describe(description)
		return
	}
	total := max(1, int64(c.each.Seconds()*float64(c.sessions)))
	c.bar = newBar(total, description, progressbar.OptionSetRenderBlankState(true))
	c.ticking.Go(func() {
		for start := time.Now(); ; {
			select {
			case <-c.done:
				_ = c.bar.Clear()
				return
			case <-time.After(time.Second):
				_ = c.bar.Set64(min(int64(time.Since(start).Seconds()), total))
			}
		}
	})
}

func (c *clockBar) stop() {
	close(c.done)
	c.ticking.Wait()
}
