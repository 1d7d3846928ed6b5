package graphfile

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/veilhop/veilhop/internal/files/table"
)

// A demand has at most maxAmount, and at most maxSpread times as much as another.
const maxAmount, maxSpread = 1e18, 1e15

// A rawDemand is one as the file writes it.
type rawDemand struct {
	// line is zero in JSON.
	line                   int
	from, to, amount, unit string
}

func (d rawDemand) String() string {
	text := fmt.Sprintf("the demand from %.64q to %.64q", d.from, d.to)
	if d.line > 0 {
		return fmt.Sprintf("line %d: %s", d.line, text)
	}
	return text
}

// trafficUnit matches a prefix, bits or bytes, and "per second". Each may be missing.
var trafficUnit = regexp.MustCompile(`(?i)^(?:([kmgtp])(i?))?(b|bits?|bytes?)?(ps|/s|/sec)?$`)

// A trafficScale converts amounts of the same kind: rates, volumes or plain counts.
type trafficScale struct {
	hasSize, perSecond bool
	factor             float64
}

// scaleOf takes B for bytes and b for bits, and BPS, in capitals throughout, for bits.
func scaleOf(unit string) (s trafficScale, known bool) {
	match := trafficUnit.FindStringSubmatch(unit)
	if match == nil {
		return s, false
	}
	prefix, binary, size, time := strings.ToLower(match[1]), match[2] != "", match[3], match[4]
	s = trafficScale{hasSize: size != "", perSecond: time != "", factor: 1}
	base := 1000.0
	if binary {
		base = 1024
	}
	if prefix != "" {
		s.factor = math.Pow(base, float64(1+strings.Index("kmgtp", prefix)))
	}
	if size == "B" && time != "PS" || strings.HasPrefix(strings.ToLower(size), "byte") {
		s.factor *= 8
	}
	return s, true
}

// readAmounts returns all in one unit, since only their ratios count.
func readAmounts(demands []rawDemand, dialect table.Dialect) (amounts []float64, notes []string, err error) {
	column := table.Column{Dialect: dialect}
	unitOf := make([]string, len(demands))
	for i, d := range demands {
		digits, unit := splitQuantity(d.amount)
		switch {
		case d.amount == "":
			return nil, nil, fmt.Errorf("%v has no amount", d)
		case unit != "" && d.unit != "" && unit != d.unit:
			return nil, nil, fmt.Errorf("%v is %.40q, and its unit %.40q", d, d.amount, d.unit)
		case unit == "":
			unit = d.unit
		}
		unitOf[i] = unit
		err = column.Add(digits, d.String)
		if err != nil {
			return nil, nil, fmt.Errorf("%v is %.40q, which %w", d, d.amount, err)
		}
	}
	amounts, notes, err = column.Values()
	if err != nil {
		return nil, nil, err
	}
	converted, err := convert(demands, amounts, unitOf)
	if err != nil {
		return nil, nil, err
	}
	for i, amount := range amounts {
		if amount < 0 || amount > maxAmount {
			return nil, nil, fmt.Errorf("%v is %.40q, and must be from 0 to 1e18", demands[i], demands[i].amount)
		}
	}
	return amounts, append(notes, converted...), nil
}

// convert changes the amounts to the smallest of their units.
func convert(demands []rawDemand, amounts []float64, unitOf []string) (notes []string, err error) {
	first := slices.IndexFunc(amounts, func(amount float64) bool { return amount != 0 })
	scales := map[string]trafficScale{}
	smallest := ""
	for i, unit := range unitOf {
		if amounts[i] == 0 || unit == unitOf[first] {
			continue
		}
		own, ownKnown := scaleOf(unit)
		reference, referenceKnown := scaleOf(unitOf[first])
		if !ownKnown || !referenceKnown || own.hasSize != reference.hasSize || own.perSecond != reference.perSecond {
			return nil, errors.New(demands[i].String() + " " + hasUnit(unit) + ", and the first one " + hasUnit(unitOf[first]) + "; write all in one unit, or in units such as Mbps and Gbps")
		}
		if len(scales) == 0 {
			smallest = unitOf[first]
			scales[smallest] = reference
		}
		scales[unit] = own
		if own.factor < scales[smallest].factor {
			smallest = unit
		}
	}
	if len(scales) == 0 {
		return nil, nil
	}
	for i, unit := range unitOf {
		amounts[i] *= scales[unit].factor / scales[smallest].factor
	}
	if smallest == "" {
		return []string{"amounts with a prefix, such as k or M, were multiplied by it"}, nil
	}
	return []string{"the amounts were converted to " + smallest}, nil
}

func hasUnit(unit string) string {
	if unit == "" {
		return "has no unit"
	}
	return fmt.Sprintf("is in %.40q", unit)
}
