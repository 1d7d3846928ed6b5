package netfile

import (
	"slices"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/model/workload"
)

const (
	// mostMessages in a second is as many as the fastest lane has cells.
	mostMessages = 1e6
	// defaultTimeout is TCP's first, by RFC 6298.
	defaultTimeout = time.Second
)

// The keys of traffic that go with each of its kinds.
var trafficKeys = map[string][]string{
	"every":   {"bytes", "max_wait"},
	"poisson": {"bytes", "max_wait"},
	"trace":   {"replies", "client", "server", "format", "bytes", "replay", "timeout", "pause", "max_wait"},
}

// parseTraffic returns nil for a source that always has data. The same value in the file gives the same pointer.
func (p *parser) parseTraffic(n *yaml.Node) *workload.Traffic {
	switch {
	case n == nil || is(n, "always"):
		return nil
	case is(n, "idle"):
		return &workload.Traffic{}
	case n.Kind != yaml.MappingNode:
		p.fail(n, "traffic must be always, idle, {every: 20ms, bytes: 182}, {poisson: 120, bytes: 1200} or {trace: FILE}")
		return nil
	}
	if p.traffic[n] == nil {
		p.traffic[n] = p.parseMessages(n)
	}
	return p.traffic[n]
}

func (p *parser) parseMessages(n *yaml.Node) *workload.Traffic {
	f := p.fields(n, append([]string{"every", "poisson", "trace"}, trafficKeys["trace"]...)...)
	kinds := slices.DeleteFunc([]string{"every", "poisson", "trace"}, func(kind string) bool { return f[kind] == nil })
	t := &workload.Traffic{}
	if len(kinds) != 1 {
		p.fail(n, "traffic needs exactly one of every, poisson and trace, as in {every: 20ms, bytes: 182}")
		return t
	}
	kind := kinds[0]
	for _, key := range trafficKeys["trace"] {
		if f[key] != nil && !slices.Contains(trafficKeys[kind], key) {
			p.fail(f[key], "%s goes with trace, and not with %s; for flows that talk both ways, write replies: true under sessions", key, kind)
		}
	}
	if f["max_wait"] != nil {
		t.MaxWait = p.durationIn(f["max_wait"], "max_wait", time.Millisecond, 10*time.Minute)
	}
	switch kind {
	case "every":
		t.Every = p.durationIn(f["every"], "every", time.Second/mostMessages, time.Hour)
	case "poisson":
		t.Poisson = p.number(f["poisson"], "poisson", 0.001, mostMessages)
	case "trace":
		p.parseReplay(t, f)
		t.Library = p.parseLibrary(n, f)
		return t
	}
	if f["bytes"] == nil {
		p.fail(n, "traffic needs bytes, the size of each message")
		return t
	}
	t.Bytes = p.whole(f["bytes"], "bytes", 1, workload.MaxBytes)
	return t
}

func (p *parser) parseReplay(t *workload.Traffic, f fields) {
	t.Turns = p.choice(f["replay"], "replay", "clock", "turns") == "turns"
	if f["pause"] != nil {
		t.Pause = p.durationIn(f["pause"], "pause", time.Millisecond, time.Hour)
	}
	switch {
	case t.Turns && f["max_wait"] != nil:
		p.fail(f["max_wait"], "with replay: turns nothing is given up, so max_wait has no effect; remove it")
	case t.Turns && f["timeout"] != nil:
		t.Timeout = p.durationIn(f["timeout"], "timeout", 5*time.Millisecond, time.Minute)
	case t.Turns:
		t.Timeout = defaultTimeout
	case f["timeout"] != nil:
		p.fail(f["timeout"], "timeout needs replay: turns; by its clock, a recording sends nothing again")
	}
}

// checkReplies holds a flow's recordings against its path back.
func (p *parser) checkReplies(flow *topology.Flow, at *yaml.Node) {
	t := flow.Traffic
	switch {
	case t == nil || t.Library == nil || flow.Partner != 0:
	case t.Turns:
		p.fail(at, "replay: turns needs a way back for the replies of %s; write replies: true under sessions", p.network.List(flow.Path))
	case !p.warnedOfReplies && t.Library.Has(workload.Back):
		p.warnedOfReplies = true
		p.warnings = append(p.warnings, "the recordings have replies, which are left out where no path leads back; write replies: true under sessions")
	}
}

func (p *parser) parseService(top fields) {
	n, given := p.network, top["service"]
	if given != nil {
		f := p.fields(given, "within", "share")
		if f["within"] == nil {
			p.fail(given, "service needs within, as in {within: 150ms, share: 0.99}")
			return
		}
		n.Service = workload.Service{Within: p.durationIn(f["within"], "within", time.Millisecond, time.Minute), Share: 0.99}
		if f["share"] != nil {
			n.Service.Share = p.number(f["share"], "share", 0.01, workload.LargestShare)
		}
		if !n.HasMessages() {
			p.fail(given, "service is for an application's messages; add, for example, traffic: {every: 20ms, bytes: 182}")
		}
	}
	if top["rate"] == nil || !is(top["rate"], "auto") {
		return
	}
	switch {
	case given == nil:
		p.fail(top["rate"], "rate: auto needs something to aim at; add, for example, service: {within: 150ms, share: 0.99}")
	case !n.ExpectsMessages():
		p.fail(top["rate"], "rate: auto needs to know what each tunnel is to carry, and some messages to carry; add, for example, traffic: {every: 20ms, bytes: 182}")
	}
	n.Open.Rate = true
	n.Open.Deadline = top["deadline"] == nil && top["mean_delay"] == nil
	n.Open.Repair = top["fec"] == nil
}
