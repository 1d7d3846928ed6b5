// Package graphfile turns GraphML, GML, DOT and edge lists into network files.
package graphfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"github.com/veilhop/veilhop/internal/files/text"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// Limits on a graph file.
const (
	maxSize  = 32 << 20
	maxEdges = 200_000
	maxDepth = 64
)

// A Graph is what a file says, before anything is tidied.
type Graph struct {
	vertices []*vertex
	index    map[string]int
	edges    []edge
}

type vertex struct {
	id, label string
	// A coordinate is NaN if the file has none. Y grows upwards.
	longitude, latitude, x, y float64
}

type edge struct {
	from, to string
	directed bool
}

var errTooMany = fmt.Errorf("the graph has more than the limit of %d nodes or %d edges", topology.MaxNodes, maxEdges)

// vertex returns the vertex with an id, which it adds if it is new.
func (g *Graph) vertex(id string) *vertex {
	if _, known := g.index[id]; !known {
		nan := math.NaN()
		g.index[id], g.vertices = len(g.vertices), append(g.vertices, &vertex{id, "", nan, nan, nan, nan})
	}
	return g.vertices[g.index[id]]
}

// set takes an attribute, if it is one that matters.
func (v *vertex) set(key, value string) {
	number, err := strconv.ParseFloat(strings.TrimSpace(value), 64)
	if err != nil || math.IsInf(number, 0) || math.Abs(number) > 1e9 {
		number = math.NaN()
	}
	switch strings.ToLower(key) {
	case "label":
		v.label = value
	case "name":
		if v.label == "" {
			v.label = value
		}
	case "longitude", "lon", "lng", "long":
		v.longitude = number
	case "latitude", "lat":
		v.latitude = number
	case "x":
		v.x = number
	case "y":
		v.y = number
	}
}

// Load reads the graph at path. It tells the format by the content.
func Load(path string) (*Graph, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	g, err := Read(file, filepath.Ext(path))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return g, nil
}

var (
	gmlStart = regexp.MustCompile(`(?i)^(?:\s|#[^\n]*\n|\w+[ \t]+(?:"[^"]*"|[\d.]+)\s)*graph\s*\[`)
	dotStart = regexp.MustCompile(`(?is)^(?:\s|(?:#|//)[^\n]*\n|/\*.*?\*/)*(?:strict\s+)?(?:di)?graph(?:\s+(?:"[^"]*"|[^\s{]+))?\s*\{`)
)

// Read is Load for an open file. The extension decides only if the content does not.
func Read(r io.Reader, extension string) (*Graph, error) {
	data, err := io.ReadAll(io.LimitReader(text.NewReader(r), maxSize+1))
	switch {
	case err != nil:
		return nil, err
	case len(data) > maxSize:
		return nil, fmt.Errorf("the file is larger than the limit of %d MiB", maxSize>>20)
	case bytes.IndexByte(data, 0) >= 0:
		return nil, errors.New("this is not text; unpack it, or export it as GraphML, GML, DOT or an edge list")
	}
	source := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(strings.TrimRight(string(data), "\x1a"))
	g := &Graph{index: map[string]int{}}
	switch start, extension := strings.TrimSpace(source), strings.ToLower(extension); {
	case strings.HasPrefix(start, "<"):
		err = g.readGraphML(source)
	case dotStart.MatchString(source):
		err = g.readDOT(source)
	case gmlStart.MatchString(source) || extension == ".gml":
		err = g.readGML(source)
	case extension == ".dot" || extension == ".gv":
		err = g.readDOT(source)
	case strings.HasPrefix(start, "{") || strings.HasPrefix(start, "*"):
		err = errors.New("this looks like JSON or Pajek; export it as GraphML, GML, DOT or an edge list")
	default:
		err = g.readEdgeList(source)
	}
	if err == nil && (len(g.vertices) > topology.MaxNodes || len(g.edges) > maxEdges) {
		err = errTooMany
	}
	for i := 0; err == nil && i < len(g.edges); i++ {
		for _, id := range [...]string{g.edges[i].from, g.edges[i].to} {
			if _, known := g.index[id]; !known {
				err = fmt.Errorf("edge %d names the node %q, which the file does not declare", i+1, id)
			}
		}
	}
	return g, err
}

// declare adds a vertex that must be new.
func (g *Graph) declare(id string) (*vertex, error) {
	if _, known := g.index[id]; known || id == "" {
		return nil, fmt.Errorf("each node needs an id of its own, and %q is none", id)
	}
	return g.vertex(id), nil
}
