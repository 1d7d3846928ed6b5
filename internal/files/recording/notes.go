package recording

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// A notebook gathers notes, so that a thousand files with the same flaw make one line.
type notebook struct {
	// file is the one being read.
	file  string
	notes map[string]*note
}

type note struct {
	total int64
	// files counts those that it applies to. Of their names, first is the least and last the latest.
	files       int
	first, last string
}

// add notes something of the current file.
func (b *notebook) add(text string) { b.count(1, text) }

// count is add for a text in which %d stands for the sum over all files. Zero notes nothing.
func (b *notebook) count(amount int64, text string) {
	if amount == 0 {
		return
	}
	if b.notes == nil {
		b.notes = map[string]*note{}
	}
	n := b.notes[text]
	if n == nil {
		n = &note{first: b.file}
		b.notes[text] = n
	}
	if n.last != b.file {
		n.files++
	}
	n.total += amount
	n.first = min(n.first, b.file)
	n.last = b.file
}

// lines returns the notes, sorted.
func (b *notebook) lines() []string {
	var lines []string
	for text, n := range b.notes {
		place := n.first
		if n.files > 1 {
			place = fmt.Sprintf("%s and %d more", n.first, n.files-1)
		}
		lines = append(lines, place+": "+strings.Replace(text, "%d", strconv.FormatInt(n.total, 10), 1))
	}
	slices.Sort(lines)
	return lines
}
