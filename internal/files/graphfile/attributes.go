package graphfile

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

type attribute struct{ key, value string }

// attributes are those of a node, an edge or the graph. Keys are as keyAmong returns them.
type attributes []attribute

func (a attributes) get(keys ...string) string {
	for _, key := range keys {
		if i := slices.IndexFunc(a, func(a attribute) bool { return a.key == key }); i >= 0 {
			return a[i].value
		}
	}
	return ""
}

// set replaces a value, whatever the case of its key.
func (a *attributes) set(key, value string) { a.put(keyAmong(key, nil), value) }

// put takes the key as it is. It stops one past the limit, which check then reports.
func (a *attributes) put(key, value string) {
	value = strings.TrimSpace(value)
	*a = slices.DeleteFunc(*a, func(a attribute) bool { return a.key == key })
	if value != "" && len(*a) <= maxAttributes {
		*a = append(*a, attribute{key, value})
	}
}

// keyAmong returns a key in lower case, unless that is another of its owner's keys, as id is for ID.
func keyAmong(key string, keys []string) string {
	key = strings.TrimSpace(key)
	lower := strings.ToLower(key)
	if lower != key && slices.Contains(keys, lower) {
		return key
	}
	return lower
}

// An item of GML or JSON is a key with a value or a list. An array's items have no keys.
type item struct {
	key, value string
	list       []item
}

func keysOf(items []item) []string {
	keys := make([]string, len(items))
	for i, it := range items {
		keys[i] = it.key
	}
	return keys
}

// find takes a key in another case only if the exact one is missing.
func find(items []item, key string) (found item, ok bool) {
	i := titled(keysOf(items), key)
	if i < 0 {
		return found, false
	}
	return items[i], true
}

func valueOf(items []item, key string) string {
	found, _ := find(items, key)
	return found.value
}

// nested lists hold attributes of their owner.
var nested = []string{"graphics", "properties", "location"}

// add takes all items but the given ones.
func (a *attributes) add(items []item, except ...string) {
	keys := keysOf(items[:min(len(items), maxAttributes)])
	for i, it := range items {
		key := keyAmong(it.key, keys)
		switch {
		case slices.Contains(except, key):
		case slices.Contains(nested, key) && it.list != nil:
			var inner attributes
			inner.add(it.list)
			for _, attribute := range inner {
				if a.get(attribute.key) == "" {
					a.put(attribute.key, attribute.value)
				}
			}
		case key == "pos" && len(it.list) >= 2:
			a.put(key, it.list[0].value+","+it.list[1].value)
		case key == "pos" && i > 0 && items[i-1].key == key: // GML repeats the key of a list
			a.put(key, a.get(key)+","+it.value)
		case it.list != nil:
			a.put(key, "a list")
		default:
			a.put(key, it.value)
		}
	}
}

// A stock holds the keys that some nodes or edges have, and which of them were used.
type stock struct {
	keys []string
	used map[string]bool
}

func (s *stock) note(a attributes) {
	for _, attribute := range a {
		if _, known := s.used[attribute.key]; !known {
			if s.used == nil {
				s.used = map[string]bool{}
			}
			s.keys, s.used[attribute.key] = append(s.keys, attribute.key), false
		}
	}
}

func (s *stock) has(key string) bool {
	_, known := s.used[key]
	return known
}

func (s *stock) use(keys ...string) {
	for _, key := range keys {
		if s.has(key) {
			s.used[key] = true
		}
	}
}

func (s *stock) unused() []string {
	return slices.DeleteFunc(slices.Clone(s.keys), func(key string) bool { return s.used[key] })
}

// list writes some of a file's words for a message.
func list(words []string, most int) string {
	var quoted []string
	for _, word := range words[:min(len(words), most)] {
		if !plainWord.MatchString(word) {
			word = fmt.Sprintf("%.64q", word)
		}
		quoted = append(quoted, word)
	}
	if len(words) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(quoted, ", "), len(words)-most)
	}
	return strings.Join(quoted, ", ")
}

var plainWord = regexp.MustCompile(`^[\w. -]{1,64}$`)
