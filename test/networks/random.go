package networks

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
)

// Random returns a small network with any combination of the file's keys. Its rates are low
// enough for a live run.
func Random(seed uint64) string {
	g := generator{Rand: rand.New(rand.NewPCG(seed, 20))}
	relays, sources := g.graph()
	g.line(1, "rate: "+g.pick("200", "300", "500", "800"))
	latency := g.IntN(8) == 0
	if latency {
		g.line(1, "objective: latency\ndeadline: "+g.pick("20ms", "50ms")+"\nmax_loss: "+g.pick("0.05", "0.2", "0.4"))
	} else {
		g.line(1, g.pick("deadline: 1ms", "deadline: 4ms", "deadline: 4ms", "deadline: 10ms", "deadline: 30ms", "mean_delay: 2ms", "mean_delay: 8ms", "deadline: [{deadline: 2ms, share: 3}, {deadline: 12ms}]"))
	}
	g.line(3, "schedule: "+g.schedule())
	g.line(4, "tick: "+g.pick("500us", "1ms", "4ms"))
	g.line(4, "mix: "+g.mix())
	g.line(3, "link: {"+g.link()+"}")
	planned := g.IntN(3) == 0
	auto := planned && !latency && g.IntN(3) == 0
	if cover := "cover: " + g.pick("all", "all", "all", "["+relays[0]+"]"); auto {
		g.line(1, "cover: auto")
	} else if planned || g.IntN(3) == 0 {
		g.line(1, cover)
	}
	g.line(8, "epochs: pooled")
	g.line(4, "allocation: fair")
	g.line(6, "fec: "+g.pick("on", "{residual_loss: 0.01, latency: 400ms}"))
	g.line(8, "stay: 0.5\nkeep_covert: "+g.pick("true", "false"))
	switch {
	case auto:
		g.line(1, g.pick("anonymity: 0.4", "anonymity: 0.8", "max_price: 6", "anonymity: 0.5\nmax_price: 12"))
	case planned:
		g.line(1, "anonymity: "+g.pick("0.3", "0.5", "0.7", "1")+"\nstrategy: "+g.pick("randomized", "randomized", "time_shared", "deterministic"))
	default:
		g.line(1, "covert: "+g.pick("all", "all", "[]", "["+g.pick(relays...)+"]", "["+g.pick(relays...)+"]"))
	}
	g.line(6, "eavesdropper: {"+g.pick("hears: 2", "hears: 4, seed: 2", "corrupt: 1", "hears: 3, corrupt: 1, seed: 3")+"}")
	own := []string{"rate: 150", "rate: 1000", "deadline: 7ms", "schedule: " + g.schedule(), "tick: 2ms", "mix: " + g.mix(), "priority: [" + sources[0] + "]",
		"priority: [{order: [" + sources[0] + "]}, {order: [" + sources[len(sources)-1] + "]}]"}
	g.line(2, fmt.Sprintf("nodes: {%s: {%s}, %s: {%s}}", relays[0], g.pick(own...), sources[0], g.pick("rate: 100", "rate: 600", "schedule: "+g.schedule(), "tick: off")))
	g.traffic()
	g.secrets()
	return g.String()
}

// secrets changes what is hidden, for how long and from whom, where the other keys allow.
func (g *generator) secrets() {
	source := g.String()
	change := func(oneIn int, old, replacement string, unless ...string) bool {
		barred := slices.ContainsFunc(unless, func(key string) bool { return strings.Contains(source, key) })
		changes := g.IntN(oneIn) == 0 && !barred && strings.Contains(source, old)
		if changes {
			source = strings.Replace(source, old, replacement, 1)
		}
		return changes
	}
	change(3, "pairs: 1", "routes: "+g.pick("least_delay", "{among: 2}", "{among: 2}")+", pairs: 1")
	if !change(3, "pairs: ", "lasting: 4, pairs: ", "stay:", "sample:", "max_price:") {
		change(3, "\nrate: ", "\nsecret: ends\nrate: ")
	}
	change(2, "eavesdropper: {", "eavesdropper: {known: false, ", "seed:")
	change(8, "\nrate: ", "\neavesdropper: {known: false, "+g.pick("hears: 50%", "corrupt: 1")+"}\nrate: ", "eavesdropper:")
	g.Reset()
	g.WriteString(source)
}

// traffic is light enough for every rate here, except that bursts of the recordings take some time to leave.
func (g *generator) traffic() {
	if g.IntN(3) > 0 {
		return
	}
	kinds := []string{"{every: 20ms, bytes: 182}", "{poisson: 25, bytes: 1200}", "{poisson: 8, bytes: 3000}", "{poisson: 2000, bytes: 1000, max_wait: 20ms}", "{trace: " + Pages() + ", pause: 100ms}"}
	if source := g.String(); strings.Contains(source, "{pairs: ") && g.IntN(2) == 0 {
		g.Reset()
		g.WriteString(strings.Replace(source, "{pairs: ", "{replies: true, pairs: ", 1))
		kinds = append(kinds, slices.Repeat([]string{"{trace: " + Pages() + ", replay: turns, timeout: 200ms}"}, 3)...)
	}
	g.line(1, "traffic: "+g.pick(kinds...))
	g.line(2, "service: {within: "+g.pick("30ms", "150ms")+", share: 0.5}")
}

type generator struct {
	*rand.Rand
	strings.Builder
}

func (g *generator) pick(options ...string) string { return options[g.IntN(len(options))] }

// line writes one time in so many.
func (g *generator) line(oneIn int, text string) {
	if g.IntN(oneIn) == 0 {
		g.WriteString(text + "\n")
	}
}

func (g *generator) schedule() string {
	return g.pick("poisson", "periodic", "pareto", "{erlang: 4}", "{erlang: 32}")
}

func (g *generator) mix() string {
	return g.pick("{exponential: 500us}", "{exponential: 10ms}", "{batch: 2ms}", "{batch: 15ms}")
}

func (g *generator) link() string {
	return g.pick("delay: 3ms", "delay: 40ms", "jitter: 5ms", "loss: 0.03", "delay: 10ms, jitter: 1ms, loss: 0.01")
}

// graph writes the links and the sessions. The sources send through the first relay.
func (g *generator) graph() (relays, sources []string) {
	switch g.IntN(6) {
	case 0:
		g.line(1, "links: {S: [A], A: [{to: B, "+g.link()+"}], B: [C], C: [D]}\nsessions: [{paths: [[S, A, B, C, D]]}]")
		return []string{"A", "B", "C"}, []string{"S"}
	case 1:
		g.line(1, "links: {S1: [A], S2: [A], A: [B, D1], B: [D2]}\nsessions: [{paths: [[S1, A, D1], [S2, A, B, D2]], weight: 4}, {paths: [[S2, A, D1], [S1, A, B, D2]]}]")
		return []string{"A", "B"}, []string{"S1", "S2"}
	case 2:
		g.line(1, "links: {S1: [M1], S2: [M1], S3: [M3], M1: [M2, M4], M3: [M2, M4], M2: [D1, D2], M4: [D3]}\nsessions: permutations")
		return []string{"M1", "M2", "M3", "M4"}, []string{"S1", "S2"}
	case 3:
		g.line(1, "two_way: true\nlinks: {A: [B], B: [C], C: [D], D: [E], E: [A]}\nsessions: {pairs: 1}")
		return []string{"B", "C", "D"}, []string{"A", "C"}
	case 4:
		g.line(1, "two_way: true\nlinks: {A: [B], B: [C], C: [D]}\nsessions: {pairs: 2"+g.pick("", ", among: [A, B, D]", ", sample: 20", ", listed: false", ", demands: {A: {C: 5, D: 1}, D: {A: 2, B: 1}, B: {D: 1}}")+"}")
		return []string{"B", "C"}, []string{"A"}
	}
	g.line(1, "links: {S: [A, B], A: [C], B: [C], C: [D]}\nsessions: [{paths: [[S, A, C, D]], weight: "+g.pick("1", "9")+"}, {paths: [[S, B, C, D]]}, {paths: [[S, A, C, D], [S, B, C]]}]")
	return []string{"C", "A", "B"}, []string{"S"}
}
