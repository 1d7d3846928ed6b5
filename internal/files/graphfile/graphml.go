package graphfile

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/html/charset"
)

type graphML struct {
	XMLName xml.Name
	Keys    []struct {
		ID   string `xml:"id,attr"`
		Name string `xml:"attr.name,attr"`
	} `xml:"key"`
	Graphs []xmlGraph `xml:"graph"`
}

type xmlGraph struct {
	EdgeDefault string `xml:"edgedefault,attr"`
	Nodes       []struct {
		ID     string     `xml:"id,attr"`
		Data   []xmlData  `xml:"data"`
		Graphs []xmlGraph `xml:"graph"`
	} `xml:"node"`
	Edges []struct {
		Source   string `xml:"source,attr"`
		Target   string `xml:"target,attr"`
		Directed string `xml:"directed,attr"`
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
	if err := decoder.Decode(&file); err != nil {
		return fmt.Errorf("not valid GraphML: %w", err)
	} else if file.XMLName.Local != "graphml" {
		return fmt.Errorf("this XML is %s, not graphml; export it as GraphML", file.XMLName.Local)
	} else if len(file.Graphs) != 1 {
		return fmt.Errorf("the file has %d graphs, and must have one", len(file.Graphs))
	}
	names := map[string]string{}
	for _, key := range file.Keys {
		names[key.ID] = key.Name
	}
	return g.addXML(&file.Graphs[0], names)
}

func (g *Graph) addXML(graph *xmlGraph, names map[string]string) error {
	if len(graph.Hyperedges) > 0 {
		return errors.New("the graph has hyperedges; replace each by plain edges")
	}
	for _, node := range graph.Nodes {
		v, err := g.declare(node.ID)
		if err != nil {
			return err
		}
		for _, data := range node.Data {
			v.set(cmp.Or(names[data.Key], data.Key), data.Value)
			for _, shape := range data.Shapes {
				if len(shape.Labels) > 0 {
					v.set("name", shape.Labels[0])
				}
				if shape.Geometry != nil {
					v.x, v.y = shape.Geometry.X, -shape.Geometry.Y
				}
			}
		}
		for i := range node.Graphs {
			if err := g.addXML(&node.Graphs[i], names); err != nil {
				return err
			}
		}
	}
	for _, e := range graph.Edges {
		g.edges = append(g.edges, edge{e.Source, e.Target, e.Directed == "true" || e.Directed == "" && graph.EdgeDefault == "directed"})
	}
	return nil
}
