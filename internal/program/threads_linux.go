package program

import (
	"os"
	"strconv"
)

// Threads returns the ids of the program's threads. Later ones inherit what is set on these.
func Threads() (ids []int) {
	tasks, _ := os.ReadDir("/proc/self/task") // without /proc there are none to tune
	for _, task := range tasks {
		if id, err := strconv.Atoi(task.Name()); err == nil {
			ids = append(ids, id)
		}
	}
	return ids
}
