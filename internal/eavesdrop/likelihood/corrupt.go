package likelihood

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
	"github.com/veilhop/veilhop/internal/model/adversary"
	"github.com/veilhop/veilhop/internal/model/lag"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// The places of the corrupt nodes rule most looks out. Among the rest, the times of the data say which
// channels lie upstream, since covert relays only blur them. Their number says which traffic the flow has, and how many
// flows share the lanes there.

// A trail is the way of one flow's data to a corrupt node.
type trail struct {
	place string
	// upstream holds the heard channels before the node that the data come from.
	upstream []upstream
	// rate is that of the data, if it is known.
	rate *rateRange
}

// An upstream channel has sent each data cell, one way before the last node did.
type upstream struct {
	node topology.ID
	way  lag.Way
	// sparse is set if the source does not always have data.
	sparse bool
	// key tells it apart from others.
	key string
}

// A question is whether the data of a sight came through an upstream channel.
type question struct {
	sight    int
	upstream string
}

// trailsOf also returns the key of all their places.
func (m *Model) trailsOf(session *topology.Session, covert topology.Set) (places string, trails []trail, err error) {
	layout, err := m.builder.Build(session, covert)
	if err != nil {
		return "", nil, err
	}
	rates := m.dataRates(layout)
	var keys []string
	for f, flow := range session.Flows {
		for i, id := range flow.Path {
			if !m.network.Adversary.Corrupt.Has(id) {
				continue
			}
			t := m.trailTo(&flow, i, covert)
			if i > 0 {
				t.rate = new(rates.sentBy(f, i-1))
			}
			trails = append(trails, t)
			keys = append(keys, t.place)
		}
	}
	slices.Sort(keys)
	return strings.Join(keys, ""), trails, nil
}

// trailTo returns that to the i-th node of a flow.
func (m *Model) trailTo(flow *topology.Flow, i int, covert topology.Set) trail {
	t := trail{place: public.PlaceOn(m.network, flow, i).Key()}
	if i < 2 || adversary.IsIdle(flow) {
		return t
	}
	path, sparse := flow.Path, flow.HasMessages()
	whole := lag.Along(m.network, path[:i], covert)
	for from, id := range path[:i-1] {
		if m.network.Adversary.Hears(id) && !m.reading.Meter.Channels[id].Periodic() { // whose cells all look alike
			t.upstream = append(t.upstream, upstream{id, whole[from:], sparse, fmt.Sprint(id, sparse, whole[from:])})
		}
	}
	return t
}

// weighTrails holds each sight against the trail with its place that fits it best.
func (e *Evidence) weighTrails(trails []trail) (sum float64) {
	for s := range e.session.Inside.Sights {
		place, best := e.session.Inside.Sights[s].Key(), math.Inf(-1)
		for i := range trails {
			if trails[i].place == place {
				best = max(best, e.weighTrail(s, &trails[i]))
			}
		}
		sum += best
	}
	return sum
}

func (e *Evidence) weighTrail(sight int, t *trail) (sum float64) {
	for _, u := range t.upstream {
		q := question{sight, u.key}
		nats, known := e.followed[q]
		if !known {
			nats = e.cameThrough(e.session.Inside.Sights[sight].Data, u)
			e.followed[q] = nats
		}
		sum += nats
	}
	if t.rate != nil {
		sum += e.logDataCount(sight, *t.rate)
	}
	return sum
}

// logDataCount weighs the number of data cells in the later half of the time, when the queues have settled.
func (e *Evidence) logDataCount(sight int, rate rateRange) float64 {
	sights, atNode := e.session.Inside.Sights, 0
	for _, other := range sights {
		if other.Node == sights[sight].Node {
			atNode += len(other.Data)
		}
	}
	if atNode == 0 && e.session.Index >= e.stillTelling || atNode >= public.MostTold { // so the node may have stopped telling
		return 0
	}
	start := min(e.length/2, rate.settling)
	seen := float64(len(traffic.Between(sights[sight].Data, start, e.length)))
	seconds := (e.length - start).Seconds() * e.awake
	least, most := rate.least*seconds, rate.most*seconds
	if start < rate.settling {
		least = 0
	}
	return logCount(seen, max(least, min(seen, most)), 0)
}

// sessionsWithinLimit counts the first sessions, which the limit on what a run keeps cannot have cut short.
func sessionsWithinLimit(insides []public.Inside) int {
	told := 0
	for session := range insides {
		for _, sight := range insides[session].Sights {
			told += len(sight.Data)
		}
		if told+public.MostTold > public.MostToldInRun {
			return session
		}
	}
	return len(insides)
}

// cameThrough returns the logarithm of the Bayes factor that some data came through a channel. Each data cell
// then has its own among those that the channel sent a way earlier. That shows twice: no such window is empty, and
// together they hold more cells than chance gives. The first speaks where windows are short, and the second where they are long.
func (e *Evidence) cameThrough(data []time.Duration, u upstream) float64 {
	const hiddenAnyway = 0.02 // the chance that nothing shows, as behind a regular schedule
	earliest := u.way.Earliest()
	latest := earliest + u.way.Spread() + 4*lag.Forwarding*time.Duration(len(u.way))
	sent := u.way.AddMarks(e.sent(u.node), e.session.Inside.Keys)
	data = traffic.Between(data, latest, max(e.length, latest))
	var inWindows, empty float64
	for _, at := range data {
		cells := len(traffic.Between(sent, at-latest, at-earliest))
		inWindows += float64(cells)
		if cells == 0 {
			empty++
		}
	}
	cells, width := float64(len(data)), latest-earliest
	nats := logNoneEmpty(cells, empty, emptyShare(sent, width, e.length))
	if u.way.MarkDelay() == 0 { // or the channel's rate is not even
		expected := cells * float64(len(sent)) * float64(width) / float64(e.length)
		fuller := logFullerWindows(cells, inWindows, expected)
		if u.sparse { // a message takes the first epoch after it, and the empty time before that can make up for its cell
			fuller = floats.LogSumExp([]float64{fuller / overlap(data, width), 0}) - math.Ln2
		}
		nats += fuller
	}
	return min(floats.LogSumExp([]float64{math.Log(hiddenAnyway), math.Log(1-hiddenAnyway) + nats}), mostNats)
}

// overlap returns the mean number of windows that hold an instant of one of them, itself included. Windows in a
// burst count the same cells, which raises the variance of their sum by that factor.
func overlap(ends []time.Duration, width time.Duration) float64 {
	shared := 0.0
	for i, end := range ends {
		for k := i - 1; k >= 0 && end-ends[k] < width; k-- {
			shared += 1 - float64(end-ends[k])/float64(width)
		}
	}
	return 1 + 2*shared/float64(max(len(ends), 1))
}

// emptyShare returns the share of the time at which the window before it holds no cell.
func emptyShare(sent []time.Duration, width, length time.Duration) float64 {
	var empty, last time.Duration
	for _, at := range traffic.Between(sent, 0, length) {
		empty += max(at-last-width, 0)
		last = at
	}
	empty += max(length-last-width, 0)
	return float64(empty) / float64(length)
}

// logNoneEmpty compares two binomial laws of the empty windows: one in which only a host's lateness empties any, and chance.
func logNoneEmpty(cells, empty, byChance float64) float64 {
	const late = 0.002
	byChance = max(late, min(byChance, 1-late))
	return empty*math.Log(late/byChance) + (cells-empty)*math.Log((1-late)/(1-byChance))
}

// logFullerWindows weighs that each window holds a share of a cell more. A cell that gets through has pushed others
// aside in the queues, so that share is unknown. It gets a prior that is even in its logarithm, from 1 down to 1/16.
func logFullerWindows(cells, seen, expected float64) float64 {
	var terms []float64
	for share := 1.0; share > 0.06; share /= math.Sqrt2 {
		extra := cells * share
		terms = append(terms, (seen-expected-extra/2)*extra/(expected+1))
	}
	return floats.LogSumExp(terms) - math.Log(float64(len(terms)))
}

// Flows returns the keys of some flows' places at corrupt nodes, and how well the times of their data fit them. Possible is
// unset if a corrupt node lacks such a place.
func (e *Evidence) Flows(flows []topology.Flow, covert topology.Set) (places []string, nats float64, possible bool) {
	for f := range flows {
		for i, id := range flows[f].Path {
			if !e.network.Adversary.Corrupt.Has(id) {
				continue
			}
			place := public.PlaceOn(e.network, &flows[f], i).Key()
			if !slices.ContainsFunc(e.session.Inside.Sights, func(s public.Sight) bool { return s.Key() == place }) {
				return nil, 0, false
			}
			places = append(places, place)
			nats += e.weighBestSight(new(e.trailTo(&flows[f], i, covert)))
		}
	}
	return places, nats, true
}

// weighBestSight holds a trail against the sight with its place that fits it best.
func (e *Evidence) weighBestSight(t *trail) float64 {
	best := math.Inf(-1)
	for s, sight := range e.session.Inside.Sights {
		if sight.Key() == t.place {
			best = max(best, e.weighTrail(s, t))
		}
	}
	return best
}

// Places returns the keys of the corrupt nodes' places, each once.
func (e *Evidence) Places() (places []string) {
	for _, sight := range e.session.Inside.Sights {
		places = append(places, sight.Key())
	}
	return slices.Compact(places)
}
