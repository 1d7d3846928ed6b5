package command

import (
	"os"
	"path/filepath"
	"testing"
	"time"
)

func TestStagesShareOneBarThatNeverFalls(t *testing.T) {
	log, err := os.Create(filepath.Join(t.TempDir(), "stderr"))
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	defer func(stderr *os.File) { os.Stderr = stderr }(os.Stderr)
	os.Stderr = log

	long := &stages{began: time.Now().Add(-time.Minute)}
	long.report("listing", 0, 10)
	bar, shown := long.bar, int64(0)
	for _, stage := range []string{"listing", "simulating", "simulating", "tracing", "predicting"} {
		for done := range 11 {
			long.report(stage, done, 10)
			now := bar.State().CurrentNum
			if long.bar != bar || now < shown || bar.IsFinished() {
				t.Fatalf("at %d of 10 in %s, the bar went from %d to %d", done, stage, shown, now)
			}
			shown = now
		}
	}
	if shown < 900 {
		t.Errorf("the bar ends at %d of 1000", shown)
	}
}
