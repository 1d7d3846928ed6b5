package graphfile

import (
	"errors"
	"fmt"
	"html"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"gonum.org/v1/gonum/graph/formats/dot"
	"gonum.org/v1/gonum/graph/formats/dot/ast"
)

func (g *Graph) readDOT(source string) error {
	if !utf8.ValidString(source) {
		return errors.New("the file is in a legacy encoding; save it as UTF-8")
	}
	file, err := dot.ParseString(strings.ReplaceAll(source, "\u00a0", " "))
	if err != nil {
		return fmt.Errorf("not valid DOT: %w", err)
	} else if len(file.Graphs) != 1 {
		return fmt.Errorf("the file has %d graphs, and must have one", len(file.Graphs))
	}
	_, err = g.addStatements(file.Graphs[0].Stmts, 0)
	return err
}

var (
	dotEscapes = strings.NewReplacer(`\"`, `"`, "\\\n", "", `\n`, " ", `\l`, " ", `\r`, " ")
	htmlTag    = regexp.MustCompile(`<[^<>]*>`)
)

func unquoteDOT(id string) string {
	switch {
	case len(id) >= 2 && id[0] == '"':
		return dotEscapes.Replace(id[1 : len(id)-1])
	case len(id) >= 2 && id[0] == '<':
		return html.UnescapeString(htmlTag.ReplaceAllString(id[1:len(id)-1], " "))
	}
	return id
}

// addStatements returns the ids that the statements name.
func (g *Graph) addStatements(statements []ast.Stmt, depth int) (ids []string, err error) {
	if depth > maxDepth {
		return nil, fmt.Errorf("subgraphs are nested deeper than the limit of %d", maxDepth)
	}
	for _, statement := range statements {
		var named []string
		switch s := statement.(type) {
		case *ast.NodeStmt:
			named = []string{g.addDOTNode(s)}
		case *ast.Subgraph:
			named, err = g.addStatements(s.Stmts, depth+1)
		case *ast.EdgeStmt:
			named, err = g.addChain(s, depth)
		}
		if ids = append(ids, named...); err != nil {
			return nil, err
		}
	}
	return ids, nil
}

func (g *Graph) addDOTNode(s *ast.NodeStmt) string {
	v := g.vertex(unquoteDOT(s.Node.ID))
	for _, attribute := range s.Attrs {
		key, value := unquoteDOT(attribute.Key), strings.ReplaceAll(unquoteDOT(attribute.Val), `\N`, v.id)
		if xy := strings.Split(strings.TrimSuffix(value, "!"), ","); key == "pos" && len(xy) >= 2 {
			v.set("x", xy[0])
			v.set("y", xy[1])
		}
		v.set(key, value)
	}
	return v.id
}

// addChain reads a statement such as a -> {b c} -> d.
func (g *Graph) addChain(s *ast.EdgeStmt, depth int) (ids []string, err error) {
	end := func(v ast.Vertex) ([]string, error) {
		if node, ok := v.(*ast.Node); ok {
			return []string{g.vertex(unquoteDOT(node.ID)).id}, nil
		}
		return g.addStatements(v.(*ast.Subgraph).Stmts, depth+1)
	}
	twoWay := slices.ContainsFunc(s.Attrs, func(a *ast.Attr) bool {
		return a.Key == "dir" && (unquoteDOT(a.Val) == "both" || unquoteDOT(a.Val) == "none")
	})
	tails, err := end(s.From)
	ids = tails
	for link := s.To; link != nil && err == nil; link = link.To {
		var heads []string
		if heads, err = end(link.Vertex); len(g.edges)+len(tails)*len(heads) > maxEdges {
			return nil, errTooMany
		}
		for _, from := range tails {
			for _, to := range heads {
				g.edges = append(g.edges, edge{from, to, link.Directed && !twoWay})
			}
		}
		ids, tails = append(ids, heads...), heads
	}
	return ids, err
}
