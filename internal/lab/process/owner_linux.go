package process

import (
	"fmt"
	"os"
	"strconv"
	"strings"
)

// Label returns a name for this process that no later one will have: its id and
// its start time. What a run creates carries it, so that veilhop clean can tell
// what was left behind from what is in use.
func Label() string { return labelOf(strconv.Itoa(os.Getpid())) }

// Alive reports whether the process with the given label still runs.
func Alive(label string) bool {
	pid, _, _ := strings.Cut(label, "x")
	return label != "" && labelOf(pid) == label
}

func labelOf(pid string) string {
	stat, _ := os.ReadFile("/proc/" + pid + "/stat") // empty for a process that is gone
	fields := strings.Fields(string(stat[strings.LastIndex(string(stat), ")")+1:]))
	const state, startTime = 0, 19
	if len(fields) <= startTime || fields[state] == "Z" {
		return ""
	}
	return fmt.Sprintf("%sx%s", pid, fields[startTime])
}
