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

// newBar also shows the count.
func newBar(total int64, description string, options ...progressbar.Option) *progressbar.ProgressBar {
	return newPlainBar(total, description, append(options, progressbar.OptionShowCount())...)
}

// newPlainBar draws in place on a terminal. Elsewhere it writes a line now and then.
func newPlainBar(total int64, description string, options ...progressbar.Option) *progressbar.ProgressBar {
	options = append(options, progressbar.OptionSetDescription(description), progressbar.OptionSetWidth(24))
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

// stages shows one bar for work that turns out to be long, however many stages report to it.
type stages struct {
	mutex sync.Mutex
	began time.Time
	gauge gauge
	bar   *progressbar.ProgressBar
}

func newStages() *stages { return &stages{began: time.Now()} }

func (s *stages) report(stage string, done, total int) {
	const patience, steps = 2 * time.Second, 1000
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if time.Since(s.began) < patience || total <= 0 {
		return
	}
	changed := stage != s.gauge.stage
	filled := s.gauge.advance(stage, float64(done)/float64(total))
	if s.bar == nil {
		s.bar = newPlainBar(steps, stage, progressbar.OptionSetPredictTime(false), progressbar.OptionSetElapsedTime(true))
	} else if changed {
		s.bar.Describe(stage)
	}
	_ = s.bar.Set(int(filled * steps))
}

func (s *stages) clear() {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.bar != nil {
		_ = s.bar.Clear()
	}
}

// A gauge turns the progress of stages into one share that never falls. Nobody knows how many stages
// will come, so each fills most of what those before it have left, and the gauge is never full.
type gauge struct {
	stage string
	// start is where the stage began.
	start, filled float64
}

func (g *gauge) advance(stage string, share float64) float64 {
	const most, fullest = 0.9, 0.999
	if stage != g.stage {
		g.stage = stage
		g.start = g.filled
	}
	reached := g.start + (1-g.start)*most*min(share, 1)
	g.filled = min(max(g.filled, reached), fullest)
	return g.filled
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
