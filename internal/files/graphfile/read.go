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
	// foreign formats could pass for a table.
	foreign = []struct {
		name  string
		start *regexp.Regexp
	}{
		{"Pajek", regexp.MustCompile(`(?i)^(?:%.*\n)*\*(?:vertices|network)`)},
		{"Matrix Market", regexp.MustCompile(`(?i)^%%?MatrixMarket`)},
		{"DIMACS", regexp.MustCompile(`^(?:c(?: .*)?\n)*p [a-z]+ \d+ \d+\n`)},
		{"LEDA", regexp.MustCompile(`^(?:#.*\n)*LEDA\.GRAPH`)},
		{"UCINET's DL", regexp.MustCompile(`(?i)^dl[\s,]+n[rcm]? *=`)},
		{"GDF", regexp.MustCompile(`(?i)^nodedef>`)},
		{"SNDlib's native format", regexp.MustCompile(`^\?SNDlib`)},
		{"graph6 or sparse6", regexp.MustCompile(`^(?:>>(?:di)?(?:graph|sparse)6<<|[:&]?[?-{}~]+\s*$)`)},
		{"Graphviz's plain output", regexp.MustCompile(`^graph [\d.]+ [\d.]+ [\d.]+\nnode `)},
		{"the Trivial Graph Format", regexp.MustCompile(`^(?:[^#\s].*\n)+#\n[^#\s]+ \S`)},
		{"NetworkX's multiline adjacency list", regexp.MustCompile(`^#.*\n# GMT .*\n#.*\n(?:.* 0\n)*.* \d+\n.* \{`)},
		{"NetworkX's drawing in text", regexp.MustCompile(`^[╙╟]──`)},
	}
)

func readText(r io.Reader) (string, error) {
	data, err := io.ReadAll(io.LimitReader(text.NewReader(r), maxSize+1))
	switch {
	case err != nil:
		return "", err
	case len(data) > maxSize:
		return "", fmt.Errorf("the file is larger than the limit of %d MiB", maxSize>>20)
	case bytes.IndexByte(data, 0) >= 0:
		return "", errors.New("this is not text; unpack it, or export it as " + known)
	}
	return strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(strings.TrimRight(string(data), "\x1a")), nil
}

// Read is Load for an open file. The extension decides only if the content does not.
func Read(r io.Reader, extension string, options Options) (*Graph, error) {
	source, err := readText(r)
	if err != nil {
		return nil, err
	}
	g, format := &Graph{Options: options, index: map[string]int{}}, options.Format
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
		err = g.readTable(source)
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
	case strings.HasPrefix(start, "{") || extension == ".json" || strings.HasPrefix(start, "[") && json.Valid([]byte(start)):
		return "json", nil
	}
	for _, f := range foreign {
		if f.start.MatchString(start[:min(len(start), 1<<16)] + "\n") {
			return "", fmt.Errorf("this looks like %s; export it as %s, or give --format edges if it is that", f.name, known)
		}
	}
	return "", nil
}
