package recording

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"
)

func gzipped(t testing.TB, contents string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, err := io.WriteString(w, contents)
	must(t, err)
	must(t, w.Close())
	return b.String()
}

func tarOf(t testing.TB, files map[string]string) string {
	var b bytes.Buffer
	w := tar.NewWriter(&b)
	for _, name := range slices.Sorted(maps.Keys(files)) {
		must(t, w.WriteHeader(&tar.Header{Name: "./" + name, Size: int64(len(files[name]))}))
		_, err := io.WriteString(w, files[name])
		must(t, err)
	}
	must(t, w.Close())
	return b.String()
}

// zipOf stores the files in reverse order, and with Windows's separator.
func zipOf(t testing.TB, files map[string]string) string {
	var b bytes.Buffer
	w := zip.NewWriter(&b)
	for _, name := range slices.Backward(slices.Sorted(maps.Keys(files))) {
		file, err := w.Create(strings.ReplaceAll(name, "/", `\`))
		must(t, err)
		_, err = io.WriteString(file, files[name])
		must(t, err)
	}
	must(t, w.Close())
	return b.String()
}

func folderOf(t testing.TB, files map[string]string) string {
	folder := t.TempDir()
	for name, contents := range files {
		path := filepath.Join(folder, name)
		must(t, os.MkdirAll(filepath.Dir(path), 0o700))
		must(t, os.WriteFile(path, []byte(contents), 0o600))
	}
	return folder
}

// containers returns the paths of a folder and of each kind of archive, all with the same files.
func containers(t *testing.T, files map[string]string) []string {
	packer, err := zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1))
	must(t, err)
	plain := tarOf(t, files)
	return []string{
		folderOf(t, files),
		saved(t, "t.tar", plain),
		saved(t, "t.tar.gz", gzipped(t, plain)),
		saved(t, "t.tar.zst", string(packer.EncodeAll([]byte(plain), nil))),
		saved(t, "t.zip", zipOf(t, files)),
	}
}

func TestAFolderAndItsArchivesReadAlike(t *testing.T) {
	for _, path := range containers(t, map[string]string{
		"B":               "0,s,1\n",
		"a-1":             "0,s\n",
		"a/1.gz":          gzipped(t, "0,r\n"),
		"license-up.pcap": captureOf(t, tcp(0, alice, bob, flagSYN, 0, 4), tcp(1, bob, alice, flagACK, 0, 5)),
		"README.md":       "Pages",
		"a/LICENSE-MIT":   "Free",
		".git/config":     "?",
		"a/._1":           "?",
		"__MACOSX/a":      "?",
	}) {
		expect(t, Source{Path: path}, "0>1 | 0>514 | 0<514 | 0>4 1<5", "README.md and 1 more: skipped", "a-1 and 1 more: there are no sizes")
	}
}

func TestABadFileIsNamed(t *testing.T) {
	for _, path := range containers(t, map[string]string{"a": "0,s,1\n", "b/c": "0,s,1\n1,x,1\n"}) {
		expectRefusal(t, Source{Path: path}, path+"/b/c: line 2")
	}
	for _, path := range containers(t, map[string]string{"README": "Nothing"}) {
		expectRefusal(t, Source{Path: path}, "holds no recordings")
	}
	inner := tarOf(t, map[string]string{"a": "0,s,1\n"})
	expectRefusal(t, Source{Path: folderOf(t, map[string]string{"in.tar": inner})}, "in.tar: this is an archive inside")
	expectRefusal(t, Source{Path: saved(t, "t", inner[:2*blockSize]+inner)}, "two files of this name")
	expectRefusal(t, Source{Path: saved(t, "t", zipOf(t, map[string]string{"[Content_Types].xml": ""}))}, "save it as CSV")
	expectRefusal(t, Source{Path: saved(t, "t", "BZh91AY")}, "unpack it")
}

func TestATruncatedArchiveIsRefused(t *testing.T) {
	plain := tarOf(t, map[string]string{"a": "0,s,1\n", "b": "0,s,1420\n"})
	packed := gzipped(t, plain)
	for _, cut := range []string{plain[:2*blockSize], plain[:3*blockSize+6], packed[:len(packed)/2], packed[:len(packed)-1]} {
		expectRefusal(t, Source{Path: saved(t, "t", cut)}, "truncated")
	}
}

func TestOnlyLinksToFilesAreFollowed(t *testing.T) {
	folder := t.TempDir()
	must(t, os.Symlink(saved(t, "t", "0,s,1\n"), filepath.Join(folder, "file")))
	must(t, os.Symlink(folder, filepath.Join(folder, "loop")))
	expect(t, Source{Path: folder}, "0>1", "loop: skipped")
}
