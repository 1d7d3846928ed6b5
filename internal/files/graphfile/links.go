package graphfile

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/veilhop/veilhop/internal/files/netfile"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// perKm is the delay of light in fibre.
const perKm = 5 * time.Microsecond

var (
	delayKey  = regexp.MustCompile(`^((link|edge|prop|propagation|one.?way)[ _.-]?)?(delay|latency)$`)
	lengthKey = regexp.MustCompile(`^((link|edge|fib(er|re))[ _.-]?)?(length|dist|distance)$|^km$`)
	jitterKey = regexp.MustCompile(`^jitter$`)
	lossKey   = regexp.MustCompile(`^((link|packet)[ _.-]?)?loss([ _.-]?(rate|prob|probability))?$|^plr$`)
)

// pick returns the column that an option names, or else the only one that the words fit. It may be nil.
func (t *tidy) pick(flag, given string, words *regexp.Regexp) (*column, error) {
	found := t.edgeKeys.named(words)
	switch {
	case given == "none" || given == "coordinates" && flag == "delay" || given == "" && len(found) == 0:
		return nil, nil
	case given == "" && len(found) > 1:
		return nil, fmt.Errorf("both %s could give the %s; choose one with --%[2]s NAME, or give --%[2]s none", list([]string{found[0].key, found[1].key}, 2), flag)
	case given == "":
		return &found[0], nil
	}
	c := &column{key: strings.ToLower(given)}
	if at := strings.LastIndex(c.key, ":"); at >= 0 && !t.edgeKeys.has(c.key) {
		if c.key, c.unit = c.key[:at], c.key[at+1:]; units[c.unit].scale == 0 {
			return nil, fmt.Errorf("--%s has the unit %q; the units are s, ms, us, ns, km, m, mi, percent and fraction", flag, c.unit)
		}
	} else if match := keyUnit.FindStringSubmatch(c.key); match != nil && match[1] != c.key[:len(c.key)-len(match[2])] || slices.ContainsFunc(found, func(f column) bool { return f.key == c.key && f.unit != "" }) {
		c.unit = match[2]
	}
	if number.MatchString(c.key) && !t.edgeKeys.has(c.key) {
		c.key = "column " + c.key
	}
	if !t.edgeKeys.has(c.key) {
		return nil, fmt.Errorf("--%s names %q, which no edge has; the edges have: %s", flag, c.key, cmp.Or(list(t.edgeKeys.keys, 20), "nothing"))
	}
	return c, nil
}

// delays returns the column of the delays, or of the lengths.
func (t *tidy) delays() (*column, error) {
	lengths, key := t.edgeKeys.named(lengthKey), ""
	if len(lengths) > 0 {
		key = lengths[0].key
	}
	if t.locate(key); t.Delay != "" || len(t.edgeKeys.named(delayKey)) > 0 {
		return t.pick("delay", t.Delay, delayKey)
	}
	c, err := t.pick("delay", "", lengthKey)
	if c == nil || c.unit != "" {
		return c, err
	}
	switch stretch := t.stretch(c.key, arc); {
	case !t.degrees && isOne(stretch):
		t.say("the edges' %s takes the drawing's coordinates for degrees, and so is no distance", list([]string{c.key}, 1))
		return nil, nil
	case t.degrees && stretch > 0.95 && stretch < 5:
		c.unit, c.why = "km", "which fits the coordinates"
	case t.degrees && stretch > 500 && stretch < 5000:
		c.unit, c.why = "m", "which fits the coordinates"
	case !t.degrees && c.key == "dist":
		c.unit, c.why = "km", "as TopoHub writes it; --delay dist:UNIT gives another"
	}
	return c, nil
}

// readLinks returns each edge's delay, jitter and loss, and says where they came from.
func (t *tidy) readLinks() ([]topology.Link, error) {
	delay, err := t.delays()
	jitter, errJitter := t.pick("jitter", t.Jitter, jitterKey)
	loss, errLoss := t.pick("loss", t.Loss, lossKey)
	if err = cmp.Or(err, errJitter, errLoss); err != nil {
		return nil, err
	}
	if loss != nil && loss.unit == "" && loss.key != "loss" && lossKey.MatchString(loss.key) { // Mininet's loss is in percent
		loss.unit, loss.why = "fraction", "by its name"
	}
	var settings [3][]float64
	for k, q := range [...]quality{{"delay", delay, duration, netfile.MaxLinkDelay.Seconds()}, {"jitter", jitter, duration, netfile.MaxLinkDelay.Seconds()}, {"loss", loss, share, netfile.MaxLinkLoss}} {
		settings[k], err = t.readQuality(q)
		if err != nil {
			return nil, err
		}
	}
	links, byPlace, without := make([]topology.Link, len(t.edges)), 0, 0
	for i := range t.edges {
		e := &t.edges[i]
		values := [...]float64{settings[0][i], settings[1][i], settings[2][i]}
		links[i] = topology.Link{Delay: toMicroseconds(values[0]), Jitter: toMicroseconds(values[1]), Loss: zeroForNone(values[2])}
		switch from, to := t.ends(e); {
		case !math.IsNaN(values[0]) || from == to:
		case t.degrees && t.Delay != "none" && t.places[from].known() && t.places[to].known():
			links[i].Delay, byPlace = time.Duration(arc(t.places[from], t.places[to])*float64(perKm)).Round(10*time.Microsecond), byPlace+1
		default:
			without++
		}
	}
	err = t.sayLinks(delay, jitter, loss, byPlace, without)
	t.sayRounded("delays", delay, settings[0])
	t.sayRounded("jitters", jitter, settings[1])
	return links, err
}

func toMicroseconds(seconds float64) time.Duration {
	return time.Duration(math.Round(zeroForNone(seconds)*1e6)) * time.Microsecond
}

// sayRounded counts the times that lose digits, and names the one that changes by the largest share.
// A length only gives an estimate, so it counts from a change of 1 %.
func (t *tidy) sayRounded(what string, c *column, seconds []float64) {
	tolerated := 1e-12 // the error of converting a unit
	if c != nil && (lengthKey.MatchString(c.key) || units[c.unit].dimension == length) {
		tolerated = 0.01
	}
	rounded := 0
	var worst, worstChange float64
	for _, exact := range seconds {
		if zeroForNone(exact) == 0 {
			continue
		}
		change := math.Abs(toMicroseconds(exact).Seconds()-exact) / exact
		if change > tolerated {
			rounded++
		}
		if change > worstChange {
			worst, worstChange = exact, change
		}
	}
	t.count(rounded, what+" rounded to whole microseconds: %d, at worst from %.9g µs to %d µs", worst*1e6, toMicroseconds(worst).Microseconds())
}

func zeroForNone(x float64) float64 {
	if math.IsNaN(x) {
		return 0
	}
	return x
}

// A quality is one setting of a link.
type quality struct {
	flag string
	*column
	dimension
	most float64
}

// readQuality returns each edge's, or NaN for one without it.
func (t *tidy) readQuality(q quality) ([]float64, error) {
	if q.column == nil {
		return slices.Repeat([]float64{math.NaN()}, len(t.edges)), nil
	}
	wanted := q.dimension
	if lengthKey.MatchString(q.key) {
		wanted = length
	}
	t.findUnits(q.column, wanted)
	t.edgeKeys.use(q.unitKey)
	values, notes, err := t.readNumbers(q.key)
	var bad *badValue
	if errors.As(err, &bad) {
		return nil, fmt.Errorf("%w; correct it, or give --%s none", err, q.flag)
	}
	if err != nil {
		return nil, err
	}
	t.notes = append(t.notes, notes...)
	for i, value := range values {
		if !math.IsNaN(value) {
			values[i], err = q.of(&t.edges[i], value)
		}
		if err != nil {
			return nil, err
		}
	}
	return values, nil
}

// of converts an edge's number to seconds, or to a share.
func (q quality) of(e *edge, number float64) (float64, error) {
	value, measures, err := q.scale(e, number)
	if measures == length && q.flag == "delay" {
		value, measures = value*perKm.Seconds(), duration
	}
	key := list([]string{q.key}, 1)
	switch {
	case errors.Is(err, errNoUnit) && lengthKey.MatchString(q.key):
		return 0, fmt.Errorf("%w; give it, as in --delay %s:km or --delay %[2]s:m, or give --delay none", err, key)
	case errors.Is(err, errNoUnit) && q.dimension == share:
		return 0, fmt.Errorf("%w; give --loss %s:fraction, --loss %[2]s:percent or --loss none", err, key)
	case errors.Is(err, errNoUnit):
		return 0, fmt.Errorf("%w; give it, as in --%s %s:ms, or give --%[2]s none", err, q.flag, key)
	case err == nil && (measures != q.dimension && value > 0 || value > q.most):
		err = fmt.Errorf("the edge from %.64q to %.64q has %s %.40q, which is no %s of up to %g%s", e.from, e.to, key, e.get(q.key), q.flag, q.most, map[dimension]string{duration: " s"}[q.dimension])
	}
	if err != nil {
		return 0, fmt.Errorf("%w; correct it, or give --%s %s:UNIT or --%[2]s none", err, q.flag, key)
	}
	return value, nil
}

func (t *tidy) sayLinks(delay, jitter, loss *column, byPlace, without int) error {
	const byArc = "the nodes' coordinates, at 5 µs for each km of great circle"
	switch {
	case delay != nil:
		t.edgeKeys.use(delay.key)
		if t.say("delays: from %v", delay); units[delay.unit].dimension == length {
			t.notes[len(t.notes)-1] += ", at 5 µs for each km"
		}
		t.count(byPlace, "edges without it: %d; their delay is from "+byArc)
		t.count(without, "edges without it, which get no delay: %d")
	case byPlace > 0:
		t.say("delays: from " + byArc)
		t.count(without, "edges without a delay, because an end has no coordinates: %d")
	case t.Delay == "coordinates":
		return errors.New("--delay coordinates needs degrees; if the nodes have them, give --coordinates degrees")
	default:
		t.say("delays: none")
	}
	for i, c := range [...]*column{jitter, loss} {
		if c != nil {
			t.edgeKeys.use(c.key)
			t.say("%s: from %v", [...]string{"jitter", "loss"}[i], c)
		}
	}
	return nil
}
