package netfile

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/veilhop/veilhop/internal/files/recording"
	"github.com/veilhop/veilhop/internal/model/workload"
)

// A shelf reads the recordings of a network file once, for it and for all that With makes of it.
type shelf struct {
	// dir is that of the file, from which its paths count.
	dir string

	mutex sync.Mutex
	books map[recording.Source]*book
}

// A book is a library with its stored form.
type book struct {
	library *workload.Library
	stored  []byte
	notes   []string
}

func newShelf(dir string) *shelf { return &shelf{dir: dir, books: map[recording.Source]*book{}} }

func (s *shelf) get(source recording.Source) (*book, error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.books[source] != nil {
		return s.books[source], nil
	}
	found := source
	found.Path, found.Replies = s.locate(source.Path), s.locate(source.Replies)
	_, err := os.Stat(s.locate(copyName(source)))
	if err == nil {
		found = recording.Source{Path: s.locate(copyName(source))}
	}
	recordings, notes, err := recording.Read(found)
	if err != nil {
		return nil, err
	}
	name, stored := recording.Store(recordings)
	byName := recording.Source{Path: name}
	if s.books[byName] == nil {
		s.books[byName] = &book{library: &workload.Library{Name: name, Recordings: recordings}, stored: stored}
	}
	s.books[source] = &book{library: s.books[byName].library, stored: stored, notes: notes}
	return s.books[source], nil
}

func (s *shelf) locate(path string) string {
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(s.dir, path)
}

// copyName returns the name of a file that stands in for a source, where its own files cannot be reached.
func copyName(source recording.Source) string {
	digest := sha256.Sum256(fmt.Appendf(nil, "%q %q %q %q %q %d", source.Path, source.Replies, source.Client, source.Server, source.Format, source.Bytes))
	return fmt.Sprintf("trace-%x.csv.gz", digest[:6])
}

// An Attachment is a file that must lie beside a stored network file.
type Attachment struct {
	Name string
	Data []byte
}

// Attachments returns the recordings that Source names.
func (f *File) Attachments() (all []Attachment) {
	for _, library := range f.Libraries {
		f.shelf.mutex.Lock()
		all = append(all, Attachment{library.Name, f.shelf.books[recording.Source{Path: library.Name}].stored})
		f.shelf.mutex.Unlock()
	}
	return all
}

// Variants returns the recordings that With has read so far. Beside the stored file, they let the same overrides work on any host.
func (f *File) Variants() (all []Attachment) {
	f.shelf.mutex.Lock()
	defer f.shelf.mutex.Unlock()
	for source, book := range f.shelf.books {
		if source.Path != book.library.Name && !slices.Contains(f.sources, source) {
			all = append(all, Attachment{copyName(source), book.stored})
		}
	}
	return all
}

// notesFor returns what was noted in reading the recordings that a changed file has kept, and names only by their stored form.
func (f *File) notesFor(changed *File) (notes []string) {
	f.shelf.mutex.Lock()
	defer f.shelf.mutex.Unlock()
	for _, source := range f.sources {
		book := f.shelf.books[source]
		if slices.Contains(changed.Libraries, book.library) && !slices.Contains(changed.sources, source) {
			notes = append(notes, book.notes...)
		}
	}
	return notes
}

// ChangedSince reports whether a folder has an attachment of the same name with other recordings.
func (a Attachment) ChangedSince(dir string) bool {
	stored, _, err := recording.Read(recording.Source{Path: filepath.Join(dir, a.Name)})
	own, _ := recording.Parse(a.Name, a.Data) // which Store has made
	return err == nil && !slices.EqualFunc(stored, own, slices.Equal)
}
