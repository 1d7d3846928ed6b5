package recording

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"errors"
	"io"
	"io/fs"
	"strings"
)

// blockSize is that of tar, and enough to tell any format by.
const blockSize = 512

func isTar(head []byte) bool { return len(head) >= blockSize && string(head[257:262]) == "ustar" }

func isZip(head []byte) bool {
	return bytes.HasPrefix(head, []byte("PK\x03\x04")) || bytes.HasPrefix(head, []byte("PK\x05\x06"))
}

// An endWatcher shows that a tar lacks its closing blocks. Package tar accepts one that is cut between two files.
type endWatcher struct {
	in    io.Reader
	ended bool
}

func (w *endWatcher) Read(p []byte) (int, error) {
	n, err := w.in.Read(p)
	w.ended = w.ended || n == 0 && errors.Is(err, io.EOF)
	return n, err
}

func (c collection) addTar(in io.Reader) error {
	watched := &endWatcher{in: in}
	archive := tar.NewReader(watched)
	for {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) && watched.ended {
			return io.ErrUnexpectedEOF
		}
		if errors.Is(err, io.EOF) {
			_, err = io.Copy(io.Discard, in) // a decompressor checks its sum at the end
			return err
		}
		if err != nil {
			return err
		}
		mode := header.FileInfo().Mode()
		switch header.Typeflag {
		case tar.TypeLink:
			mode = fs.ModeSymlink
		case tar.TypeXGlobalHeader: // like a folder, it holds nothing to read
			mode = fs.ModeDir
		}
		err = c.add(header.Name, mode, func() (io.ReadCloser, error) { return io.NopCloser(archive), nil })
		if err != nil {
			return err
		}
	}
}

func (c collection) addZip(file io.ReaderAt, size int64) error {
	archive, err := zip.NewReader(file, size)
	if err != nil {
		return err
	}
	for _, entry := range archive.File {
		if entry.Name == "[Content_Types].xml" || entry.Name == "mimetype" {
			return errors.New("this is a spreadsheet or a document; save it as CSV")
		}
	}
	for _, entry := range archive.File {
		err := c.add(strings.ReplaceAll(entry.Name, `\`, "/"), entry.Mode(), entry.Open)
		if err != nil {
			return err
		}
	}
	return nil
}
