package recording

import (
	"bufio"
	"errors"

	"github.com/veilhop/veilhop/internal/model/workload"
)

var errNoCaptures = errors.New("captures cannot be read yet")

func (r *reader) readConversation(*bufio.Reader) (workload.Recording, error) {
	return nil, errNoCaptures
}

func (r *reader) readPair() ([]workload.Recording, error) { return nil, errNoCaptures }
