package program

import (
	"fmt"
	"math"

	"github.com/dustin/go-humanize"
)

// A Size is a number of bytes, written as 500MB or 2GiB.
type Size int64

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *Size) UnmarshalText(text []byte) error {
	n, err := humanize.ParseBytes(string(text))
	if err != nil || n > math.MaxInt64 {
		return fmt.Errorf("%q is not a size; write, for example, 500MB or 2GiB", text)
	}
	*s = Size(n)
	return nil
}
