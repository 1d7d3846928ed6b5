package text

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"regexp"
	"unicode"
	"unicode/utf8"
)

// MaxFileSize is the most bytes that ReadFile accepts.
const MaxFileSize = 1 << 20

// ReadFile reads a file that a person wrote, and refuses an oversized one
// without reading it all.
func ReadFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, MaxFileSize+1))
	if err == nil && len(data) > MaxFileSize {
		return nil, fmt.Errorf("%s: the file is larger than the limit of 1 MiB", path)
	}
	return data, err
}

// ForYAML returns data as UTF-8 that a YAML parser accepts. Bytes of a legacy
// code page become U+FFFD: harmless in a comment, and easy to refuse in a value.
// The one exception is the µ of µs, which the Western code pages agree on.
// No-break and other spaces, as pasted from a page, become plain ones, and spaces of
// no width go. In JSON, escaped surrogate pairs, which YAML lacks, become their characters.
func ForYAML(data []byte) ([]byte, error) {
	data, err := io.ReadAll(NewReader(bytes.NewReader(data)))
	if err != nil {
		return nil, err
	}
	out := make([]byte, 0, len(data))
	for len(data) > 0 {
		r, size := utf8.DecodeRune(data)
		switch {
		case bytes.HasPrefix(data, []byte("\xb5s")):
			r = 'µ'
		case unicode.Is(unicode.Zs, r), data[0] == 0xa0:
			r = ' '
		case r == '\u200b' || r == '\u2060' || r == '\ufeff':
			data = data[size:]
			continue
		case r >= 0x7f && r <= 0x9f:
			r = utf8.RuneError
		}
		out, data = utf8.AppendRune(out, r), data[size:]
	}
	out = bytes.TrimRight(out, "\x1a") // DOS ends a file with Ctrl-Z
	if json.Valid(out) {
		out = pairOrBackslash.ReplaceAllFunc(out, joinSurrogates)
	}
	return out, nil
}

// pairOrBackslash also matches an escaped backslash, so that no pair is seen to start inside one.
var pairOrBackslash = regexp.MustCompile(`\\\\|\\u[dD][89abAB][[:xdigit:]]{2}\\u[dD][c-fC-F][[:xdigit:]]{2}`)

func joinSurrogates(escape []byte) []byte {
	var character string
	err := json.Unmarshal([]byte(`"`+string(escape)+`"`), &character)
	if err != nil || character == `\` {
		return escape
	}
	return []byte(character)
}
