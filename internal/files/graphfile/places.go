package graphfile

import (
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// A place is east and north. It is not a number for a node without one.
type place struct{ x, y float64 }

func (p place) known() bool { return !math.IsNaN(p.x + p.y) }

func (p place) onEarth() bool { return math.Abs(p.y) <= 90 && math.Abs(p.x) <= 360 }

// arc returns the km along the great circle.
func arc(a, b place) float64 {
	const radiusKm, radian = 6371, math.Pi / 180
	north, east := math.Sin((b.y-a.y)*radian/2), math.Sin((b.x-a.x)*radian/2)
	return 2 * radiusKm * math.Asin(min(1, math.Sqrt(math.Abs(north*north+math.Cos(a.y*radian)*math.Cos(b.y*radian)*east*east))))
}

func straight(a, b place) float64 { return math.Hypot(a.x-b.x, a.y-b.y) }

var (
	eastKeys, northKeys = []string{"longitude", "lon", "lng", "long"}, []string{"latitude", "lat"}
	degreesCRS          = regexp.MustCompile(`(?i)4326|wgs ?84$|crs84|longlat`)
)

func placeOf(x, y string) place {
	read := func(text string) float64 {
		value, err := strconv.ParseFloat(strings.Replace(strings.Trim(text, " !()[]"), ",", ".", 1), 64)
		if err != nil || math.Abs(value) > 1e9 {
			return math.NaN()
		}
		return value
	}
	return place{read(x), read(y)}
}

// readPlaces prefers the earth's coordinates to a drawing's, and never mixes them. It reports which it took.
func (t *tidy) readPlaces() (geographic bool) {
	for _, v := range t.vertices {
		t.places = append(t.places, placeOf(v.get(eastKeys...), v.get(northKeys...)))
	}
	if slices.ContainsFunc(t.places, place.known) {
		t.nodeKeys.use(slices.Concat(eastKeys, northKeys)...)
		return true
	}
	for i, v := range t.vertices {
		if t.places[i] = placeOf(v.get("x"), v.get("y")); t.places[i].known() {
			t.nodeKeys.use("x", "y")
		} else if xy := strings.Split(v.get("pos"), ","); len(xy) >= 2 {
			t.places[i] = placeOf(xy[0], xy[1])
			t.nodeKeys.use("pos")
		}
	}
	return false
}

// stretch returns the median of the edges' lengths over a distance between their ends, or zero.
func (t *tidy) stretch(key string, distance func(a, b place) float64) float64 {
	lengths, _, err := t.readNumbers(key)
	if err != nil {
		return 0 // the fault is reported if the lengths are used
	}
	var ratios []float64
	for i, value := range lengths {
		from, to := t.ends(&t.edges[i])
		if !math.IsNaN(value) && distance(t.places[from], t.places[to]) > 0 {
			ratios = append(ratios, value/distance(t.places[from], t.places[to]))
		}
	}
	if slices.Sort(ratios); len(ratios) == 0 {
		return 0
	}
	return ratios[len(ratios)/2]
}

func isOne(ratio float64) bool { return math.Abs(ratio-1) < 0.01 }

// locate decides, once for the whole file, whether its coordinates are degrees. The key is that of the edges' lengths.
func (t *tidy) locate(key string) {
	geographic, crs := t.readPlaces(), t.own.get("crs")
	if !slices.ContainsFunc(t.places, place.known) {
		return
	}
	off := slices.IndexFunc(t.places, func(p place) bool { return p.known() && !p.onEarth() })
	whole := !slices.ContainsFunc(t.places, func(p place) bool { return p.known() && (p.x != math.Round(p.x) || p.y != math.Round(p.y)) })
	const otherwise = "; give --coordinates degrees if they are not"
	switch t.ownKeys.use("crs"); {
	case t.Coordinates != "":
		t.degrees = t.Coordinates == "degrees"
	case off >= 0 && geographic:
		t.say("the coordinates are those of a drawing, since %q is not on the earth%s", t.names[off], otherwise)
	case off >= 0:
	case isOne(t.stretch(key, straight)):
		t.say("the coordinates are those of a drawing, since the edges' lengths are straight lines between them%s", otherwise)
	case geographic, degreesCRS.MatchString(crs), !whole && isOne(t.stretch(key, arc)):
		t.degrees = true
	default:
		t.say("nothing says that the coordinates are degrees, so they are taken for a drawing's%s", otherwise)
	}
	for i, p := range t.places {
		if t.degrees && !p.onEarth() {
			t.places[i] = place{math.NaN(), math.NaN()}
		}
	}
}
