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

// A gmlItem is a key with a value or a list.
type gmlItem struct {
	key, value string
	list       []gmlItem
}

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

func (s *gmlScanner) list(depth int) (items []gmlItem, err error) {
	for {
		item := gmlItem{key: strings.ToLower(s.next())}
		switch {
		case item.key == "]" && depth > 0, item.key == "" && depth == 0 && s.at == len(s.source):
			return items, nil
		case item.key == "":
			return nil, s.fail("a bracket or a quote is never closed")
		case strings.ContainsAny(item.key, `[]"`):
			return nil, s.fail(fmt.Sprintf("expected a key, and found %.40s", item.key))
		}
		switch value := s.next(); {
		case value == "" || value == "]":
			return nil, s.fail(fmt.Sprintf("%.40s has no value", item.key))
		case value != "[":
			item.value = html.UnescapeString(strings.Trim(value, `"`))
		case depth == maxDepth:
			return nil, s.fail(fmt.Sprintf("lists are nested deeper than the limit of %d", maxDepth))
		default:
			if item.list, err = s.list(depth + 1); err != nil {
				return nil, err
			}
		}
		items = append(items, item)
	}
}

func valueOf(items []gmlItem, key string) string {
	for _, item := range items {
		if item.key == key {
			return item.value
		}
	}
	return ""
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
	top = slices.DeleteFunc(top, func(item gmlItem) bool { return item.key != "graph" })
	if len(top) != 1 {
		return errors.New("a GML file must have one graph [ ... ]")
	}
	directed := valueOf(top[0].list, "directed") == "1"
	for _, item := range top[0].list {
		switch item.key {
		case "edge":
			g.edges = append(g.edges, edge{valueOf(item.list, "source"), valueOf(item.list, "target"), directed})
		case "node":
			v, err := g.declare(valueOf(item.list, "id"))
			if err != nil {
				return err
			}
			for _, attribute := range item.list {
				if v.set(attribute.key, attribute.value); attribute.key == "graphics" {
					v.set("x", valueOf(attribute.list, "x"))
					v.set("y", valueOf(attribute.list, "y"))
				}
			}
		}
	}
	return nil
}
