package graphfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/veilhop/veilhop/internal/files/table"
	"github.com/veilhop/veilhop/internal/files/text"
)

// Load reads the graph at path.
func Load(path string, options Options) (*Graph, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	g, err := Read(file, filepath.Ext(path), options)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return g, nil
}

const known = "GraphML, GML, DOT, node-link JSON or a list of edges"

var (
	gmlStart = regexp.MustCompile(`(?i)^(?:\s|#[^\n]*\n|\w+[ \t]+(?:"[^"]*"|[\d.]+)\s)*graph\s*\[`)
	dotStart = regexp.MustCompile(`(?is)^(?:\s|(?:#|//)[^\n]*\n|/\*.*?\*/)*(?:strict\s+)?(?:di)?graph(?:\s+(?:"[^"]*"|[^\s{]+))?\s*\{`)
	// jsonList also matches one that is cut short, or has Python's NaN.
	jsonList = regexp.MustCompile(`^\[\s*[\[{"]`)
)

type foreignFormat struct {
	name  string
	start *regexp.Regexp
}

var (
	// signed formats say what they are, so no option makes a table of them.
	signed = []foreignFormat{
		{"Pajek", regexp.MustCompile(`(?i)^(?:%.*\n)*\*(?:vertices|network)`)},
		{"Matrix Market", regexp.MustCompile(`(?i)^%%?MatrixMarket`)},
		{"LEDA", regexp.MustCompile(`^(?:#.*\n)*LEDA\.GRAPH`)},
		{"UCINET's DL", regexp.MustCompile(`(?i)^dl[\s,]+n[rcm]? *=`)},
		{"GDF", regexp.MustCompile(`(?i)^nodedef>`)},
		{"SNDlib's native format", regexp.MustCompile(`^\?SNDlib|(?m)^NODES \($`)},
		{"graph6 or sparse6", regexp.MustCompile(`^>>(?:di)?(?:graph|sparse)6<<`)},
		{"Graphviz's plain output", regexp.MustCompile(`^graph [\d.]+ [\d.]+ [\d.]+\nnode `)},
		{"NetworkX's multiline adjacency list", regexp.MustCompile(`^#.*\n# GMT .*\n#.*\n(?:.* 0\n)*.* \d+\n.* \{`)},
		{"NetworkX's drawing in text", regexp.MustCompile(`^[╙╟]──`)},
	}
	// unsigned formats only have their shape, which a table could have by chance.
	unsigned = []foreignFormat{
		{"DIMACS", regexp.MustCompile(`^(?:c(?: .*)?\n)*p [a-z]+ \d+ \d+\n`)},
		{"graph6 or sparse6", regexp.MustCompile(`^[:&]?[?-{}~]+\s*$`)},
		{"the Trivial Graph Format", regexp.MustCompile(`^(?:[^#\s].*\n)+#\n[^#\s]+ \S`)},
	}
)

// refuseForeign returns an error for a file that starts as one of the formats.
func refuseForeign(source string, formats []foreignFormat) error {
	start := strings.TrimSpace(source)
	start = start[:min(len(start), 1<<16)] + "\n"
	for _, f := range formats {
		if f.start.MatchString(start) {
			return fmt.Errorf("this looks like %s; export it as %s", f.name, known)
		}
	}
	return nil
}

var errNotText = errors.New("this is not text, since it has a zero byte")

func readText(r io.Reader) (string, error) {
	data, err := io.ReadAll(io.LimitReader(text.NewReader(r), maxSize+1))
	switch {
	case err != nil:
		return "", err
	case len(data) > maxSize:
		return "", fmt.Errorf("the file is larger than the limit of %d MiB", maxSize>>20)
	case bytes.IndexByte(data, 0) >= 0:
		return "", errNotText
	}
	return strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(strings.TrimRight(string(data), "\x1a")), nil
}

// Read is Load for an open file. The extension decides only if the content does not.
func Read(r io.Reader, extension string, options Options) (*Graph, error) {
	source, err := readText(r)
	if errors.Is(err, errNotText) {
		return nil, fmt.Errorf("%w; unpack it, or export it as %s", err, known)
	}
	if err != nil {
		return nil, err
	}
	g, format := &Graph{Options: options, index: map[string]int{}, dialect: table.Dialect{Decimal: options.Decimal}}, options.Format
	if format == "" {
		if format, err = formatOf(source, strings.ToLower(extension)); err != nil {
			return nil, err
		}
	}
	switch format {
	case "graphml":
		g.format, err = "GraphML", g.readGraphML(source)
	case "dot":
		g.format, err = "DOT", g.readDOT(source)
	case "gml":
		g.format, err = "GML", g.readGML(source)
	case "json":
		err = g.readJSON(source)
	default:
		err = refuseForeign(source, signed)
		if err == nil {
			err = g.readTable(source)
		}
	}
	if err == nil {
		err = g.check()
	}
	return g, err
}

// formatOf returns nothing for a table.
func formatOf(source, extension string) (string, error) {
	start := strings.TrimSpace(source)
	switch {
	case strings.HasPrefix(start, "<"):
		return "graphml", nil
	case dotStart.MatchString(source):
		return "dot", nil
	case gmlStart.MatchString(source) || extension == ".gml":
		return "gml", nil
	case extension == ".dot" || extension == ".gv":
		return "dot", nil
	case strings.HasPrefix(start, "{") || extension == ".json" || jsonList.MatchString(start) || strings.HasPrefix(start, "[") && json.Valid([]byte(start)):
		return "json", nil
	}
	return "", refuseForeign(source, unsigned)
}
