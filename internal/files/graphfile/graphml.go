package graphfile

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/html/charset"

	"github.com/veilhop/veilhop/internal/model/topology"
)

type graphML struct {
	XMLName xml.Name
	Keys    []struct {
		ID      string `xml:"id,attr"`
		Name    string `xml:"attr.name,attr"`
		For     string `xml:"for,attr"`
		Default string `xml:"default"`
	} `xml:"key"`
	Graphs []xmlGraph `xml:"graph"`
}

type xmlGraph struct {
	EdgeDefault string    `xml:"edgedefault,attr"`
	Data        []xmlData `xml:"data"`
	Nodes       []struct {
		ID     string     `xml:"id,attr"`
		Data   []xmlData  `xml:"data"`
		Graphs []xmlGraph `xml:"graph"`
	} `xml:"node"`
	Edges []struct {
		Source   string    `xml:"source,attr"`
		Target   string    `xml:"target,attr"`
		Directed string    `xml:"directed,attr"`
		Data     []xmlData `xml:"data"`
	} `xml:"edge"`
	Hyperedges []struct{} `xml:"hyperedge"`
}

type xmlData struct {
	Key   string `xml:"key,attr"`
	Value string `xml:",chardata"`
	// Shapes are yEd's.
	Shapes []struct {
		Labels   []string `xml:"NodeLabel"`
		Geometry *struct {
			X float64 `xml:"x,attr"`
			Y float64 `xml:"y,attr"`
		}
	} `xml:",any"`
}

func (g *Graph) readGraphML(source string) error {
	decoder := xml.NewDecoder(strings.NewReader(strings.TrimSpace(source)))
	decoder.CharsetReader = func(label string, r io.Reader) (io.Reader, error) {
		if utf8.ValidString(source) { // decoded already, or saved again without a new declaration
			return r, nil
		}
		return charset.NewReaderLabel(label, r)
	}
	var file graphML
	err := decoder.Decode(&file)
	switch {
	case err != nil:
		return fmt.Errorf("not valid GraphML: %w", err)
	case strings.Contains(file.XMLName.Space, "sndlib"):
		return fmt.Errorf("this is SNDlib's XML; export it as %s", known)
	case file.XMLName.Local != "graphml":
		return fmt.Errorf("this XML is %s, not graphml; export it as GraphML", file.XMLName.Local)
	case len(file.Graphs) != 1:
		return fmt.Errorf("the file has %d graphs, and must have one", len(file.Graphs))
	}
	keys := xmlKeys{names: map[string]string{}}
	siblings := map[string][]string{}
	for _, key := range file.Keys[:min(len(file.Keys), 3*maxAttributes)] {
		siblings[key.For] = append(siblings[key.For], key.Name)
	}
	for _, key := range file.Keys {
		name := keyAmong(cmp.Or(key.Name, key.ID), siblings[key.For])
		keys.names[key.ID] = name
		if key.For != "edge" && key.For != "graph" {
			keys.node.put(name, key.Default)
		}
		if key.For != "node" && key.For != "graph" {
			keys.edge.put(name, key.Default)
		}
	}
	if g.own = keys.read(nil, file.Graphs[0].Data); file.Graphs[0].EdgeDefault != "" {
		g.saidBy = "edgedefault"
	}
	return g.addXML(&file.Graphs[0], &keys)
}

// xmlKeys hold the name of each key's id, and the defaults.
type xmlKeys struct {
	names      map[string]string
	node, edge attributes
}

func (k *xmlKeys) read(defaults attributes, all []xmlData) attributes {
	a := slices.Clone(defaults)
	for _, data := range all {
		a.put(cmp.Or(k.names[data.Key], keyAmong(data.Key, nil)), data.Value)
		for _, shape := range data.Shapes {
			if len(shape.Labels) > 0 && a.get("name") == "" {
				a.set("name", shape.Labels[0])
			}
			if shape.Geometry != nil {
				a.set("pos", fmt.Sprint(shape.Geometry.X, ",", -shape.Geometry.Y))
			}
		}
	}
	return a
}

func (g *Graph) addXML(graph *xmlGraph, keys *xmlKeys) error {
	if len(g.edges)+len(graph.Edges) > maxEdges || len(g.vertices)+len(graph.Nodes) > topology.MaxNodes || len(keys.edge)*len(graph.Edges) > maxValues {
		return errTooMany
	}
	if len(graph.Hyperedges) > 0 {
		return errors.New("the graph has hyperedges; replace each by plain edges")
	}
	for _, node := range graph.Nodes {
		v, err := g.declare(node.ID)
		if err != nil {
			return err
		}
		v.attributes = keys.read(keys.node, node.Data)
		for i := range node.Graphs {
			if err := g.addXML(&node.Graphs[i], keys); err != nil {
				return err
			}
		}
	}
	for _, e := range graph.Edges {
		g.edges = append(g.edges, edge{e.Source, e.Target, isTrue(e.Directed) || e.Directed == "" && graph.EdgeDefault == "directed", keys.read(keys.edge, e.Data)})
	}
	return nil
}
