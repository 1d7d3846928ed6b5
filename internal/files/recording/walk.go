package recording

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/veilhop/veilhop/internal/files/pcap"
	"github.com/veilhop/veilhop/internal/model/workload"
)

var (
	// hidden matches the path of what a system leaves in a folder, and of everything below that.
	hidden = regexp.MustCompile(`(?i)(^|/)(\.[^./][^/]*|__MACOSX|Thumbs\.db|desktop\.ini)(/|$)`)
	// prose matches the name of a file that describes a data set.
	prose = regexp.MustCompile(`(?i)^(readme|licen[cs]e|copying|copyright|notice|authors|citation|changelog|sources|(md5|sha\d+)sums)([-_][a-z][-\w]*(\.\d)?)?(\.(txt|rst|cff|html))?$|\.md$`)
)

// explainCut words the error of a decompressor or an archive that ran out of input.
func explainCut(err error) error {
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return errors.New("the file is truncated")
	}
	return err
}

// unpack hands over a file's contents, decompressed if need be, and counts them against the limit.
func (r *reader) unpack(in io.Reader, use func(*bufio.Reader) error) error {
	unpacked, err := pcap.Unpack(bufio.NewReader(in))
	if err != nil {
		return explainCut(err)
	}
	defer unpacked.Close()
	return explainCut(use(bufio.NewReader(r.budget.unpacked.meter(unpacked))))
}

// openRegular refuses a pipe or a device, which could block for ever.
func openRegular(name string) (*os.File, error) {
	info, err := os.Stat(name)
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is no regular file", name)
	}
	return os.Open(name)
}

// A collection holds the recordings of each file of a source, by its path there.
type collection struct {
	*reader
	files map[string][]workload.Recording
}

func (r *reader) readPath() ([]workload.Recording, error) {
	info, err := os.Stat(r.Path)
	if err != nil {
		return nil, err
	}
	c := collection{reader: r, files: map[string][]workload.Recording{}}
	if info.IsDir() {
		err = c.addFolder()
	} else {
		err = c.addFileOrArchive(info.Size())
	}
	if err != nil {
		return nil, err
	}
	var recordings []workload.Recording
	for _, name := range slices.Sorted(maps.Keys(c.files)) {
		recordings = append(recordings, c.files[name]...)
	}
	if len(recordings) == 0 {
		return nil, fmt.Errorf("%s holds no recordings", r.Path)
	}
	return recordings, nil
}

// An entryError already names the file of a folder or an archive that it is about.
type entryError struct{ error }

func (c collection) named(err error) error {
	if err == nil || errors.As(err, new(entryError)) {
		return err
	}
	return fmt.Errorf("%s: %w", c.Path, err)
}

func (c collection) addFileOrArchive(size int64) error {
	file, err := openRegular(c.Path)
	if err != nil {
		return err
	}
	defer file.Close()
	var magic [4]byte
	_, _ = file.ReadAt(magic[:], 0) // a failure shows again below
	if isZip(magic[:]) {
		return c.named(c.addZip(file, size))
	}
	return c.named(c.unpack(file, func(in *bufio.Reader) (err error) {
		head, _ := in.Peek(blockSize)
		if isTar(head) {
			return c.addTar(in)
		}
		c.files[c.Path], err = c.readFile(c.Path, in)
		return err
	}))
}

func (c collection) addFolder() error {
	folder := os.DirFS(c.Path)
	return c.named(fs.WalkDir(folder, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if entry.IsDir() && hidden.MatchString(name) {
			return fs.SkipDir
		}
		mode := entry.Type()
		if mode == fs.ModeSymlink {
			target, err := fs.Stat(folder, name)
			if err == nil && target.Mode().IsRegular() {
				mode = target.Mode()
			}
		}
		return c.add(name, mode, func() (io.ReadCloser, error) { return folder.Open(name) })
	}))
}

// add reads or skips one entry of a folder or an archive.
func (c collection) add(name string, mode fs.FileMode, open func() (io.ReadCloser, error)) error {
	err := c.budget.entries.spend(1)
	if err != nil {
		return err
	}
	name = path.Clean("/" + name)[1:]
	shown := filepath.Join(c.Path, printable(name))
	c.notes.file = shown
	switch {
	case mode.IsDir() || hidden.MatchString(name):
	case prose.MatchString(path.Base(name)):
		c.notes.add("skipped, since by its name it is no recording")
	case !mode.IsRegular():
		c.notes.add("skipped, since it is a link or a special file")
	case c.files[name] != nil:
		err = errors.New("the archive holds two files of this name")
	default:
		c.files[name], err = c.readEntry(shown, open)
	}
	if err != nil {
		return entryError{fmt.Errorf("%s: %w", shown, err)}
	}
	return nil
}

func (c collection) readEntry(name string, open func() (io.ReadCloser, error)) (recordings []workload.Recording, err error) {
	file, err := open()
	if err != nil {
		return nil, err
	}
	defer file.Close()
	// The file is metered as well as its contents, since a bomb can unpack to a compressed file that holds nothing.
	err = c.unpack(c.budget.packed.meter(file), func(in *bufio.Reader) (err error) {
		recordings, err = c.readFile(name, in)
		return err
	})
	return recordings, err
}

// printable keeps a name from an archive from steering a terminal.
func printable(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return '?'
		}
		return r
	}, name)
}
