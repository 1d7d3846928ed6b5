// Package runfolder names the files of a run, and reads and writes its JSON.
package runfolder

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/veilhop/veilhop/internal/files/netfile"
	"github.com/veilhop/veilhop/internal/files/text"
)

// Format is the version of every JSON file in a run folder.
const Format = 1

// The contents of a run folder. Only live runs have the last two.
const (
	NetworkFile   = "network.yaml"
	CaptureFile   = "capture.pcapng"
	PublicFile    = "public.json"
	TruthFile     = "truth.json"
	SummaryFile   = "summary.json"
	AnalysisFile  = "analysis.json"
	ReportFile    = "report.html"
	OriginFile    = "run.json"
	InsideFile    = "inside.json" // with corrupt nodes, marks or known: false
	SplitFile     = "export.json" // after an export
	DeploymentDir = "deployment"
	LogsDir       = "logs"
)

const maxJSON = 512 << 20

// Claim makes dir, or takes it if it is empty, and stores the network file there, with its recordings.
// Of two programs that claim one folder, one fails.
func Claim(dir string, network *netfile.File) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	if err := CheckEmpty(dir); err != nil {
		return err
	}
	file, err := os.OpenFile(filepath.Join(dir, NetworkFile), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		return err
	}
	_, err = file.Write(network.Source)
	return errors.Join(err, file.Close(), Attach(dir, network.Attachments()))
}

// CheckEmpty refuses a folder that holds anything. It need not exist.
func CheckEmpty(dir string) error {
	entries, err := os.ReadDir(dir)
	if len(entries) > 0 {
		return fmt.Errorf("%s already exists and is not empty; nothing is overwritten, so choose another --out", dir)
	}
	if errors.Is(err, os.ErrNotExist) {
		return nil
	}
	return err
}

// Attach stores recordings in a folder.
func Attach(dir string, attachments []netfile.Attachment) error {
	for _, a := range attachments {
		if err := Replace(filepath.Join(dir, a.Name), a.Data); err != nil {
			return err
		}
	}
	return nil
}

// Reserve holds room on dir's disk until it is closed, so that the results can be
// saved after the capture has filled the disk. It leaves no file behind.
func Reserve(dir string) (io.Closer, error) {
	const size = 4 << 20
	file, err := os.CreateTemp(dir, "reserve")
	if err != nil {
		return nil, err
	}
	if err = os.Remove(file.Name()); err == nil {
		_, err = io.CopyN(file, rand.Reader, size) // zeros could be compressed away
	}
	if err != nil {
		file.Close()
		return nil, fmt.Errorf("cannot set aside %d MiB in %s for the results: %w", size>>20, dir, err)
	}
	return file, nil
}

// Replace writes a file so that a crash or a full disk leaves the old one whole.
func Replace(path string, data []byte) error {
	temporary := fmt.Sprintf("%s.%d.tmp", path, os.Getpid())
	err := os.WriteFile(temporary, data, 0o644)
	if err == nil {
		err = os.Rename(temporary, path)
	}
	if err != nil {
		os.Remove(temporary)
	}
	return err
}

// Write stores value as the named file of dir.
func Write[T any](dir, name string, value T) error {
	const longestIndented = 1 << 20
	data, err := json.Marshal(value)
	if err == nil && len(data) < longestIndented {
		data, err = json.MarshalIndent(value, "", "  ")
	}
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return Replace(filepath.Join(dir, name), append(data, '\n'))
}

// Read returns the named file of dir, unless a later release wrote it.
func Read[T any](dir, name string) (*T, error) {
	path := filepath.Join(dir, name)
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(text.NewReader(file), maxJSON+1))
	if err == nil && len(data) > maxJSON {
		err = fmt.Errorf("the file is larger than %d MiB", maxJSON>>20)
	}
	var head struct{ Format int }
	if err == nil {
		err = json.Unmarshal(data, &head)
	}
	if err == nil && head.Format != Format {
		err = fmt.Errorf("format is %d, and this release reads format %d", head.Format, Format)
	}
	value := new(T)
	if err == nil {
		err = json.Unmarshal(data, value)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return value, nil
}
