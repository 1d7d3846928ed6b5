package process

import (
	"archive/tar"
	"bytes"
	"debug/elf"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
)

var libraryPath = regexp.MustCompile(`(/\S+) \(0x`)

// Image returns a tar archive of a root file system that holds the given
// programs and nothing else. A program that is not static brings its libraries.
func Image(programs ...string) (*bytes.Buffer, error) {
	files := map[string]string{}
	for _, program := range programs {
		path, err := Find(program)
		if err != nil {
			return nil, err
		}
		files[program] = path
		libraries, err := librariesOf(path)
		if err != nil {
			return nil, err
		}
		for _, library := range libraries {
			files[strings.TrimPrefix(library, "/")] = library
		}
	}
	var b bytes.Buffer
	archive := tar.NewWriter(&b)
	for _, name := range slices.Sorted(maps.Keys(files)) {
		data, err := os.ReadFile(files[name])
		if err == nil {
			err = archive.WriteHeader(&tar.Header{Name: name, Mode: 0o755, Size: int64(len(data))})
		}
		if err == nil {
			_, err = archive.Write(data)
		}
		if err != nil {
			return nil, err
		}
	}
	return &b, archive.Close()
}

func librariesOf(path string) ([]string, error) {
	file, err := elf.Open(path)
	if err != nil {
		return nil, fmt.Errorf("%s is not a Linux program: %w", path, err)
	}
	defer file.Close()
	if !slices.ContainsFunc(file.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP }) {
		return nil, nil
	}
	out, err := exec.Command("ldd", path).Output()
	if err != nil {
		return nil, fmt.Errorf("%s is not static, and ldd cannot list its libraries (%w); build it with CGO_ENABLED=0, as make does", path, err)
	}
	var libraries []string
	for _, match := range libraryPath.FindAllStringSubmatch(string(out), -1) {
		libraries = append(libraries, match[1])
	}
	return libraries, nil
}
