package recording

import (
	"fmt"
	"math"
	"strings"

	"github.com/veilhop/veilhop/internal/files/table"
)

// numbers is a table.Column that words its errors and notes for a trace, which has no option for the decimal mark.
type numbers struct {
	name   string
	column table.Column
	// doubt names the first field whose mark could separate thousands.
	doubt     string
	commaSeen bool
}

func newNumbers(name string, dialect table.Dialect) *numbers {
	return &numbers{name: name, column: table.Column{Dialect: dialect}}
}

func (n *numbers) add(field string, line int) error {
	n.commaSeen = n.commaSeen || strings.Contains(field, ",")
	err := n.column.Add(field, func() string {
		if n.doubt == "" {
			n.doubt = fmt.Sprintf("line %d: the %s %s", line, n.name, field)
		}
		return ""
	})
	if err != nil {
		return fmt.Errorf("the %s is %.40q, which %w", n.name, field, err)
	}
	return nil
}

// expectPoint settles all doubt for a format that has a decimal point, unless the file has commas.
func (n *numbers) expectPoint() {
	if !n.commaSeen {
		n.column.Decimal = table.Point
	}
}

func (n *numbers) values(notes *notebook) ([]float64, error) {
	values, grouped, err := n.column.Values()
	if err != nil {
		return nil, fmt.Errorf("%s could have a decimal mark or a separator of thousands; write it without a separator, or with a fourth decimal", n.doubt)
	}
	if len(grouped) > 0 {
		notes.add("a mark before three digits of a " + n.name + " is taken to separate thousands")
	}
	return values, nil
}

func hasFraction(value float64) bool { return value != math.Trunc(value) }
