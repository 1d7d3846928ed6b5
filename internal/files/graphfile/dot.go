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

	"github.com/veilhop/veilhop/internal/model/topology"
)

func (g *Graph) readDOT(source string) error {
	if !utf8.ValidString(source) {
		return errors.New("the file is in a legacy encoding; save it as UTF-8")
	}
	file, err := dot.ParseString(dotToken.ReplaceAllStringFunc(strings.ReplaceAll(source, "\u00a0", " "), concatenate))
	if err != nil {
		return fmt.Errorf("not valid DOT: %w", err)
	} else if len(file.Graphs) != 1 {
		return fmt.Errorf("the file has %d graphs, and must have one", len(file.Graphs))
	}
	g.saidBy = "the edges' arrows"
	_, err = g.addStatements(file.Graphs[0].Stmts, dotScope{})
	return err
}

const dotString = `"(?:[^"\\]|\\(?s:.))*"`

// concatenate makes one string of "a" + "b", which the parser does not know.
func concatenate(token string) string {
	if token[0] != '"' {
		return token
	}
	joined := `"`
	for _, part := range dotPart.FindAllString(token, -1) {
		joined += part[1 : len(part)-1]
	}
	return joined + `"`
}

var (
	dotPart    = regexp.MustCompile(dotString)
	dotToken   = regexp.MustCompile(`(?s:/\*.*?\*/)|//.*|(?m:^#.*)|` + dotString + `(?:\s*\+\s*` + dotString + `){0,64}`)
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

// A dotScope holds the defaults of a graph or a subgraph.
type dotScope struct {
	node, edge attributes
	depth      int
}

func with(defaults attributes, own []*ast.Attr) attributes {
	if len(own) == 0 {
		return defaults
	}
	a := slices.Clone(defaults)
	for _, attribute := range own {
		a.set(unquoteDOT(attribute.Key), unquoteDOT(attribute.Val))
	}
	return a
}

// addStatements returns the ids that the statements name.
func (g *Graph) addStatements(statements []ast.Stmt, scope dotScope) (ids []string, err error) {
	if scope.depth++; scope.depth > maxDepth {
		return nil, fmt.Errorf("subgraphs are nested deeper than the limit of %d", maxDepth)
	}
	for _, statement := range statements {
		var named []string
		switch s := statement.(type) {
		case *ast.AttrStmt:
			switch {
			case s.Kind == ast.NodeKind:
				scope.node = with(scope.node, s.Attrs)
			case s.Kind == ast.EdgeKind:
				scope.edge = with(scope.edge, s.Attrs)
			case scope.depth == 1:
				g.own = with(g.own, s.Attrs)
			}
		case *ast.Attr:
			if scope.depth == 1 {
				g.own = with(g.own, []*ast.Attr{s})
			}
		case *ast.NodeStmt:
			named = []string{g.addDOTNode(s.Node, scope, s.Attrs)}
		case *ast.Subgraph:
			named, err = g.addStatements(s.Stmts, scope)
		case *ast.EdgeStmt:
			named, err = g.addChain(s, scope)
		}
		if ids = append(ids, named...); err != nil {
			return nil, err
		} else if len(g.vertices) > topology.MaxNodes {
			return nil, errTooMany
		}
	}
	return ids, nil
}

// addDOTNode gives a node the defaults that hold where it is first named.
func (g *Graph) addDOTNode(node *ast.Node, scope dotScope, own []*ast.Attr) string {
	known := len(g.vertices)
	v := g.vertex(unquoteDOT(node.ID))
	if len(g.vertices) > known {
		v.attributes = slices.Clone(scope.node)
	}
	if v.attributes = with(v.attributes, own); strings.Contains(v.get("label"), `\N`) && !strings.Contains(v.id, `\N`) {
		if v.set("label", strings.Replace(v.get("label"), `\N`, v.id, 1)); v.get("label") == v.id {
			v.set("label", "")
		}
	}
	return v.id
}

// addChain reads a statement such as a -> {b c} -> d.
func (g *Graph) addChain(s *ast.EdgeStmt, scope dotScope) (ids []string, err error) {
	end := func(v ast.Vertex) ([]string, error) {
		if node, ok := v.(*ast.Node); ok {
			return []string{g.addDOTNode(node, scope, nil)}, nil
		}
		return g.addStatements(v.(*ast.Subgraph).Stmts, scope)
	}
	a := slices.Clone(with(scope.edge, s.Attrs))
	dir := strings.ToLower(a.get("dir"))
	if a.set("dir", ""); !slices.Contains([]string{"", "forward", "back", "both", "none"}, dir) {
		return nil, fmt.Errorf("an edge has dir=%.40q; it must be forward, back, both or none", dir)
	}
	tails, err := end(s.From)
	ids = tails
	for link := s.To; link != nil && err == nil; link = link.To {
		var heads []string
		if heads, err = end(link.Vertex); len(g.edges)+len(tails)*len(heads) > maxEdges || len(g.edges)*len(a) > maxValues {
			return nil, errTooMany
		}
		for _, from := range tails {
			for _, to := range heads {
				e := edge{from, to, dir == "forward" || dir == "back" || dir == "" && link.Directed, a}
				if dir == "back" {
					e.from, e.to = to, from
				}
				g.edges = append(g.edges, e)
			}
		}
		ids, tails = append(ids, heads...), heads
	}
	return ids, err
}
