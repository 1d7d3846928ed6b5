// Package process finds Veilhop's programs, and runs them so that none outlives
// its parent.
package process

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

// Find looks beside the running program, and then on PATH.
func Find(program string) (string, error) {
	if self, err := os.Executable(); err == nil {
		if path, err := exec.LookPath(filepath.Join(filepath.Dir(self), program)); err == nil {
			return path, nil
		}
	}
	path, err := exec.LookPath(program)
	if err != nil {
		return "", fmt.Errorf("%s is neither beside veilhop nor on PATH; install all four programs with: go install ./... in the source folder", program)
	}
	return path, nil
}
