package graphfile

import (
	"errors"
	"fmt"
	"html"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

var gmlToken = regexp.MustCompile(`^(?:[\s\p{Zs}]|#[^\n]*)*("[^"]*"|[\[\]]|[^\s\p{Zs}\[\]"]+)?`)

type gmlScanner struct {
	source string
	at     int
}

// next returns nothing at the end, and at a quote that is never closed.
func (s *gmlScanner) next() string {
	match := gmlToken.FindStringSubmatch(s.source[s.at:])
	s.at += len(match[0])
	return match[1]
}

func (s *gmlScanner) fail(problem string) error {
	return fmt.Errorf("line %d: not valid GML: %s", 1+strings.Count(s.source[:s.at], "\n"), problem)
}

func (s *gmlScanner) list(depth int) (items []item, err error) {
	for {
		it := item{key: s.next()}
		switch {
		case it.key == "]" && depth > 0, it.key == "" && depth == 0 && s.at == len(s.source):
			return items, nil
		case it.key == "":
			return nil, s.fail("a bracket or a quote is never closed")
		case strings.ContainsAny(it.key, `[]"`):
			return nil, s.fail(fmt.Sprintf("expected a key, and found %.40s", it.key))
		}
		switch value := s.next(); {
		case value == "" || value == "]":
			return nil, s.fail(fmt.Sprintf("%.40s has no value", it.key))
		case value != "[":
			it.value = html.UnescapeString(strings.Trim(value, `"`))
		case depth == maxDepth:
			return nil, s.fail(fmt.Sprintf("lists are nested deeper than the limit of %d", maxDepth))
		default:
			if it.list, err = s.list(depth + 1); err != nil {
				return nil, err
			}
		}
		items = append(items, it)
	}
}

func (g *Graph) readGML(source string) (err error) {
	if !utf8.ValidString(source) { // GML is specified as Latin-1
		if source, err = charmap.Windows1252.NewDecoder().String(source); err != nil {
			return err
		}
	}
	top, err := (&gmlScanner{source: source}).list(0)
	if err != nil {
		return err
	}
	top = slices.DeleteFunc(top, func(it item) bool { return !strings.EqualFold(it.key, "graph") })
	if len(top) != 1 {
		return errors.New("a GML file must have one graph [ ... ]")
	}
	directed := isTrue(valueOf(top[0].list, "directed"))
	g.saidBy = "the graph's directed"
	g.own.add(top[0].list, "node", "edge", "directed", "multigraph")
	for _, it := range top[0].list {
		switch strings.ToLower(it.key) {
		case "edge":
			e := edge{from: valueOf(it.list, "source"), to: valueOf(it.list, "target"), directed: directed}
			e.add(it.list, "source", "target")
			g.edges = append(g.edges, e)
		case "node":
			v, err := g.declare(valueOf(it.list, "id"))
			if err != nil {
				return err
			}
			v.add(it.list, "id")
		}
	}
	return nil
}

func isTrue(value string) bool { return value == "1" || strings.EqualFold(value, "true") }
