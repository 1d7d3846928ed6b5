package table

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// MostTitles bounds the rows above a header.
const MostTitles = 8

// A Header holds the titles of a table's columns.
type Header struct {
	Titles []string
	// RowNames says that each row starts with a name that has no title, as R writes it. Titles then starts with an empty one.
	RowNames bool
	written  []string
}

// NewHeader returns the header that a row makes for the rows below it.
func NewHeader(titles Row, below []Row) Header {
	h := Header{Titles: titles.Fields, written: titles.Fields}
	below = slices.DeleteFunc(slices.Clone(below), h.Repeats)
	if haveNames(below, len(titles.Fields)) {
		h.Titles = slices.Concat([]string{""}, titles.Fields)
		h.RowNames = true
	}
	return h
}

// haveNames reports whether each row has one field more than the header, which is its name. A last column
// without a title gives as many, so the names must stand out: by their quotes, by counting from 1, or
// as numbers in front of words.
func haveNames(rows []Row, titles int) bool {
	seen := map[string]bool{}
	quoted, counting, beforeWords, lastFilled := true, true, true, false
	for i, r := range rows {
		if r.Unfinished && i > 0 && len(r.Fields) <= titles {
			break
		}
		if len(r.Fields) != titles+1 || seen[r.Fields[0]] {
			return false
		}
		seen[r.Fields[0]] = true
		quoted = quoted && r.Quoted && (isDigits(r.Fields[0]) || IsNumber(r.At(1)))
		counting = counting && r.Fields[0] == strconv.Itoa(i+1)
		beforeWords = beforeWords && isDigits(r.Fields[0]) && !IsNumber(r.At(1))
		lastFilled = lastFilled || r.Fields[titles] != ""
	}
	return lastFilled && (quoted || counting || beforeWords)
}

// Repeats reports whether a row is the header again, as in files that were joined.
func (h Header) Repeats(r Row) bool { return slices.Equal(r.Fields, h.written) }

// Find returns the column with a title, in any case, or -1. It refuses a title that two columns have.
func (h Header) Find(title string) (int, error) {
	same := func(other string) bool { return strings.EqualFold(other, title) }
	column := slices.IndexFunc(h.Titles, same)
	if column >= 0 && slices.ContainsFunc(h.Titles[column+1:], same) {
		return 0, fmt.Errorf("two columns have the title %.64q; rename or remove one", title)
	}
	return column, nil
}

// Title names a column for a message.
func (h Header) Title(column int) string {
	if column < len(h.Titles) && h.Titles[column] != "" {
		return h.Titles[column]
	}
	return fmt.Sprint("column ", column+1)
}

// Check refuses a row with more fields than titles, whose fields may be under the wrong ones.
func (h Header) Check(r Row) error {
	if r.Width() <= len(h.Titles) {
		return nil
	}
	return fmt.Errorf("line %d has %d fields, and the header %d; give each column a title, also that of R's row names, "+
		"and put a name or a number that holds the separator in quotes", r.Line, r.Width(), len(h.Titles))
}

// Rejoin is for a table whose last column holds numbers. It makes one field again of a number that
// was torn at its commas, because they also separate the fields. That needs a known decimal mark.
func (h Header) Rejoin(r Row, d Dialect) (Row, error) {
	joined, torn := h.tornNumber(r, d)
	if !torn {
		return r, h.Check(r)
	}
	if d.Decimal == Unknown {
		return r, fmt.Errorf("%w; if %.40q is one number, give %s comma, or %[3]s point if its comma separates thousands", h.Check(r), joined, d.option())
	}
	r.Fields = append(slices.Clone(r.Fields[:len(h.Titles)-1]), joined)
	return r, nil
}

// tornNumber returns the fields from the last title on, if there are several and they make a number.
func (h Header) tornNumber(r Row, d Dialect) (joined string, torn bool) {
	if d.Separator != ',' || r.Width() <= len(h.Titles) {
		return "", false
	}
	joined = strings.Join(r.Fields[len(h.Titles)-1:r.Width()], ",")
	n, err := parseNumber(joined)
	return joined, err == nil && n.fits(d.Decimal)
}

// hasDecimalCommas reports whether the long rows are best explained by a decimal comma in the last
// column: each ends in a number, and not all of those could be thousands, or a flag of 0 or 1.
func (h Header) hasDecimalCommas(rows []Row, d Dialect) bool {
	shown := false
	for _, r := range rows {
		if r.Width() <= len(h.Titles) {
			if strings.Contains(r.At(len(h.Titles)-1), ".") {
				return false
			}
			continue
		}
		joined, torn := h.tornNumber(r, d)
		if !torn {
			return false
		}
		n, _ := parseNumber(joined) // it has just been parsed
		last := r.Fields[r.Width()-1]
		shown = shown || n.decimal == Comma && last != "0" && last != "1"
	}
	return shown
}
