package table_test

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/veilhop/veilhop/internal/files/table"
)

func hasB(titles []string) bool { return slices.Contains(titles, "b") }

// readAll returns the titles and the rows, each with its line.
func readAll(in io.Reader) (string, error) {
	reader := table.NewReader(in, table.Unknown)
	header, err := reader.FindHeader(hasB)
	if err != nil {
		return "", err
	}
	all := strings.Join(header.Titles, "|")
	for {
		row, err := reader.Read()
		if errors.Is(err, io.EOF) {
			return all, nil
		}
		if err == nil {
			err = header.Check(row)
		}
		if err != nil {
			return all, err
		}
		all += fmt.Sprintf(" %d:%s", row.Line, strings.Join(row.Fields, "|"))
	}
}

var tables = map[string]string{
	"a,b\n1,2\n":                             "a|b 2:1|2",
	"\ufeffa;b\r\n\r\n;\r\n1,5;2\r\n\x1a":    "a|b 4:1,5|2",
	"\xff\xfea\x00\t\x00b\x00\r\x001\x00":    "a|b 2:1",
	"sep=|\nA title, and more\na|b\n1|2":     "a|b 4:1|2",
	"One\nTwo\nThree\na,b\n1,2\n":            "a|b 5:1|2",
	"a  b\n 1 \t\"x y\"\n":                   "a|b 2:1|x y",
	"a,b\n\"x,\"\"y\"\"z\", \"p\r\nq\"\n3,4": "a|b 2:x,\"y\"z|p\nq 4:3|4",
	"a,b\n5\" disk,2\n3,4\n":                 "a|b 2:5\" disk|2 3:3|4",
	"# made today\n# a,b\n1,2\n# end\n":      "a|b 3:1|2",
	"# a,b\n1 2\n":                           "a|b 2:1|2",
	"# a and b follow\nb,a\n1,2\n":           "b|a 3:1|2",
	"#,a,b\n1,2,3\n":                         "|a|b 2:1|2|3",
	"a,b\n#VALUE!,2\n####\n#1,2\n%x,3\n":     "a|b 2:#VALUE!|2 5:%x|3",
	"\"a\" \"b\"\n\"9\" 1 2\n\"4\" 3 4\n":    "|a|b 2:9|1|2 3:4|3|4",
	"a,b\n1,x,y\n2,y,z\n":                    "|a|b 2:1|x|y 3:2|y|z",
	"a,b\n1,2,\n2,3,\n":                      "a|b 2:1|2| 3:2|3|",
}

func TestTablesAsToolsWriteThem(t *testing.T) {
	for source, want := range tables {
		got, err := readAll(iotest.OneByteReader(strings.NewReader(source)))
		if err != nil || got != want {
			t.Errorf("%q: got %q and %v, want %q", source, got, err, want)
		}
	}
}

func TestRefusals(t *testing.T) {
	for source, want := range map[string]string{
		"":                                    "no header",
		strings.Repeat("title\n", 9) + "a,b":  "no header",
		"a,b\n1,2\n3,4,5\n":                   "line 3 has 3 fields, and the header 2",
		"a,b\n\"x\",\"y\",5\n\"y\",\"z\",6\n": "line 2 has 3 fields",
		"a,b\n" + strings.Repeat("x", 1<<17):  "line 2 is longer than the limit",
	} {
		_, err := readAll(strings.NewReader(source))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %s", source, err, want)
		}
	}
}

func TestALineThatAnErrorCutsIsNoRow(t *testing.T) {
	got, err := readAll(io.MultiReader(strings.NewReader("a,b\n1,2\n3,4"), iotest.ErrReader(io.ErrUnexpectedEOF)))
	if got != "a|b 2:1|2" || !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("got %q, %v", got, err)
	}
}
