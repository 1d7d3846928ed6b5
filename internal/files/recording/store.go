package recording

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/veilhop/veilhop/internal/model/workload"
)

// The stored form is a CSV under a line that gives its version. Recordings count from 1, and a row stands for
// repeat equal messages.
const (
	storedMark    = "# veilhop recordings, version "
	storedVersion = "1"
	storedHeader  = "recording,time_us,direction,bytes,repeat"
)

var (
	storedDirections = [...]string{workload.Forth: "s", workload.Back: "r"}
	storedName       = regexp.MustCompile(`^recordings-[0-9a-f]{12}\.csv\.gz$`)
)

func isStored(head []byte) bool { return bytes.HasPrefix(head, []byte(storedMark)) }

func nameOf(digest []byte) string { return fmt.Sprintf("recordings-%x.csv.gz", digest[:6]) }

// Store returns the file in which a run keeps recordings. The name follows from the text before compression,
// so it does not change with the compressor.
func Store(recordings []workload.Recording) (name string, data []byte) {
	text := []byte(storedMark + storedVersion + "\n" + storedHeader + "\n")
	for i, rest := range recordings {
		for len(rest) > 0 {
			m := rest[0]
			repeat := 1
			for repeat < len(rest) && rest[repeat] == m {
				repeat++
			}
			text = fmt.Appendf(text, "%d,%d,%s,%d,%d\n", i+1, m.At.Microseconds(), storedDirections[m.Direction], m.Bytes, repeat)
			rest = rest[repeat:]
		}
	}
	var packed bytes.Buffer
	packer := gzip.NewWriter(&packed)
	_, _ = packer.Write(text) // a buffer takes everything
	_ = packer.Close()
	digest := sha256.Sum256(text)
	return nameOf(digest[:]), packed.Bytes()
}

// Parse reads what Store returned. If the name is one that Store gives, the contents must be those that it stands for.
func Parse(name string, data []byte) ([]workload.Recording, error) {
	unpacked, err := gzip.NewReader(bytes.NewReader(data))
	if err != nil {
		return nil, fmt.Errorf("%s: these are no stored recordings: %w", name, err)
	}
	budget := newBudget(standardLimits)
	recordings, err := parseStored(filepath.Base(name), budget.text.meter(unpacked), &budget)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return recordings, nil
}

func parseStored(name string, in io.Reader, budget *budget) ([]workload.Recording, error) {
	digest := sha256.New()
	lines := bufio.NewScanner(io.TeeReader(in, digest))
	var recordings []workload.Recording
	var err error
	for line := 1; lines.Scan(); line++ {
		if line <= 2 {
			err = checkStoredHead(line, lines.Text())
		} else {
			recordings, err = appendStoredRow(recordings, lines.Text(), budget)
		}
		if err != nil && lines.Err() == nil {
			return nil, fmt.Errorf("line %d: %w", line, err)
		}
	}
	switch {
	case lines.Err() != nil:
		return nil, explainCut(lines.Err())
	case len(recordings) == 0:
		return nil, errNoMessages
	case storedName.MatchString(name) && name != nameOf(digest.Sum(nil)):
		return nil, errors.New("the contents are not those that the name stands for; if you changed them, give the file another name")
	}
	return recordings, nil
}

func checkStoredHead(line int, text string) error {
	version, marked := strings.CutPrefix(text, storedMark)
	switch {
	case line == 1 && !marked:
		return errors.New("these are no stored recordings")
	case line == 1 && version != storedVersion:
		return fmt.Errorf("the recordings are stored in version %.20q, and this Veilhop reads version %s", version, storedVersion)
	case line == 2 && text != storedHeader:
		return fmt.Errorf("the header must be %s; remove line 1 to have the file read as any other CSV", storedHeader)
	}
	return nil
}

func appendStoredRow(recordings []workload.Recording, row string, budget *budget) ([]workload.Recording, error) {
	number, m, repeat, ok := parseStoredRow(row)
	if !ok {
		return nil, fmt.Errorf("%.60q is no row of %s, within the limits", row, storedHeader)
	}
	starts := number == len(recordings)+1 && m.At == 0
	continues := number == len(recordings) && m.At >= recordings[number-1].Length()
	if !starts && !continues {
		return nil, errors.New("the row is out of order: recordings count from 1, and the times of each from 0")
	}
	err := budget.messages.spend(repeat)
	if err == nil && starts {
		recordings = append(recordings, nil)
		err = budget.recordings.spend(1)
	}
	if err != nil {
		return nil, err
	}
	for range repeat {
		recordings[number-1] = append(recordings[number-1], m)
	}
	return recordings, nil
}

func parseStoredRow(row string) (number int, m workload.Message, repeat int, ok bool) {
	fields := strings.Split(row, ",")
	if len(fields) != 5 {
		return 0, m, 0, false
	}
	ok = true
	whole := func(field string, least, most int64) int64 {
		n, err := strconv.ParseInt(field, 10, 64)
		ok = ok && err == nil && n >= least && n <= most
		return n
	}
	number = int(whole(fields[0], 1, workload.MaxRecordings))
	m.At = time.Duration(whole(fields[1], 0, workload.MaxLength.Microseconds())) * time.Microsecond
	m.Bytes = int32(whole(fields[3], 1, workload.MaxBytes))
	repeat = int(whole(fields[4], 1, workload.MaxMessages))
	if fields[2] == storedDirections[workload.Back] {
		m.Direction = workload.Back
	}
	return number, m, repeat, ok && fields[2] == storedDirections[m.Direction]
}
