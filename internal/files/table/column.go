package table

import (
	"cmp"
	"fmt"
	"math"
	"strings"
)

// A Dialect is what is known of the way that a table is written.
type Dialect struct {
	Separator rune
	// Decimal is the mark that the user gave, if any.
	Decimal Mark
	// Option is the one that gives it, if that is not --decimal.
	Option string
	// commaSeen says that some field, of any column, has a decimal comma.
	commaSeen bool
}

// NewDialect looks at the rows of a table, or at the first ones.
func NewDialect(separator rune, decimal Mark, rows []Row) Dialect {
	d := Dialect{Separator: separator, Decimal: decimal}
	for _, r := range rows {
		for _, field := range r.Fields {
			if strings.Contains(field, ",") && !d.commaSeen {
				n, err := parseNumber(field)
				d.commaSeen = err == nil && n.decimal == Comma
			}
		}
	}
	return d
}

func (d Dialect) option() string { return cmp.Or(d.Option, "--decimal") }

// A Column reads numbers. 1,250 and 1.250 can each be two, so it decides by all the fields together.
// The zero value is for a format that has no dialects, such as JSON.
type Column struct {
	Dialect
	values []float64
	// doubts holds the mark of each value that could be a thousand times as large.
	doubts       []Mark
	point, comma evidence
	// whole says that some number other than zero has no mark.
	whole bool
}

// evidence is what the fields of a column say of one mark.
type evidence struct {
	// decimal and groups say that some field can only be read with it as the one, or the other.
	decimal, groups bool
	// doubtful is the first field that it leaves in doubt, and place where that is.
	doubtful, place string
	// padded says that such a field ends in zero.
	padded bool
}

func (c *Column) evidence(m Mark) *evidence {
	if m == Comma {
		return &c.comma
	}
	return &c.point
}

// Add reads the next field. Its error is worded to follow "which". Place is only called for a
// number in doubt, to say where it is.
func (c *Column) Add(field string, place func() string) error {
	n, err := parseNumber(field)
	if err != nil {
		return err
	}
	switch {
	case !n.fits(c.Decimal):
		return fmt.Errorf("is no number with a decimal %v", c.Decimal)
	case n.doubt != Unknown:
		e := c.evidence(n.doubt)
		if e.doubtful == "" {
			e.doubtful, e.place = field, place()
		}
		e.padded = e.padded || strings.HasSuffix(field, "0")
	case n.decimal != Unknown:
		c.evidence(n.decimal).decimal = true
		if n.grouped {
			c.evidence(n.decimal.other()).groups = true
		}
	case n.value != 0:
		c.whole = true
	}
	c.values = append(c.values, n.value)
	c.doubts = append(c.doubts, n.doubt)
	return nil
}

// Values returns a number for each field, once all have been added. The notes say where a mark was taken to separate thousands.
func (c *Column) Values() (values []float64, notes []string, err error) {
	for _, mark := range [...]Mark{Point, Comma} {
		e := c.evidence(mark)
		if e.doubtful == "" {
			continue
		}
		switch c.roleOf(mark) {
		case inDoubt:
			return nil, nil, fmt.Errorf("%s: %s could have a decimal %v or a separator of thousands; give %s %[3]v for the first, or %[4]s %v for the second",
				e.place, e.doubtful, mark, c.option(), mark.other())
		case groupsThousands:
			c.multiply(mark)
			if c.Decimal == Unknown {
				notes = append(notes, fmt.Sprintf("%s: the %v in %s is taken to separate thousands; %s %[2]v makes it the decimal mark", e.place, mark, e.doubtful, c.option()))
			}
		}
	}
	return c.values, notes, nil
}

func (c *Column) multiply(mark Mark) {
	for i, doubt := range c.doubts {
		if doubt == mark {
			c.values[i] = math.Round(c.values[i] * 1000)
			c.doubts[i] = Unknown
		}
	}
}

// A role is what a mark does in the numbers that leave it open.
type role int

const (
	inDoubt role = iota
	startsFraction
	groupsThousands
)

func (c *Column) roleOf(mark Mark) role {
	own, other := c.evidence(mark), c.evidence(mark.other())
	// A format with fixed decimals would pad 950 too, and any other would not pad 1.200.
	looksGrouped := c.whole && own.padded
	switch {
	case c.Decimal == mark:
		return startsFraction
	case c.Decimal != Unknown:
		return groupsThousands
	case own.decimal && !other.decimal:
		return startsFraction
	case own.decimal:
		return inDoubt
	case own.groups:
		return groupsThousands
	case mark == Comma:
		return c.roleOfComma(looksGrouped)
	case other.decimal || c.commaSeen || c.Separator == ';': // which spreadsheets use where the comma is decimal
		return inDoubt
	case c.Separator != 0 && looksGrouped, c.Separator == '\t' && c.whole:
		return inDoubt
	}
	return startsFraction
}

// roleOfComma is for a column that does not show it.
func (c *Column) roleOfComma(looksGrouped bool) role {
	switch {
	case c.commaSeen && !c.point.decimal && !looksGrouped:
		return startsFraction
	case !c.commaSeen && c.Separator == ',' && (c.point.decimal || looksGrouped):
		return groupsThousands
	}
	return inDoubt
}
