package netfile

import (
	"cmp"

	"go.yaml.in/yaml/v3"

	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
)

func (p *parser) parseStrategy(top fields) {
	n, covert, anonymity := p.network, top["covert"], top["anonymity"]
	if anonymity != nil {
		n.Anonymity = p.number(anonymity, "anonymity", 0, 1)
	}
	switch {
	case covert != nil && anonymity != nil && !n.AutoCover:
		p.fail(anonymity, "covert and anonymity exclude each other without cover: auto; fix the set, or let the planner choose")
	case covert == nil && anonymity != nil:
		n.Strategy = spec.Strategy(p.choice(top["strategy"], "strategy",
			string(spec.Randomized), string(spec.TimeShared), string(spec.Deterministic)))
	case top["strategy"] != nil && covert != nil:
		p.fail(top["strategy"], "strategy says how the planner chooses the covert relays, and covert fixes them; remove strategy")
	case top["strategy"] != nil:
		p.fail(top["strategy"], "strategy says how to reach an anonymity; add, for example, anonymity: 0.8")
	case covert != nil:
		p.parseCovert(covert)
	case top["max_price"] != nil:
		n.Strategy = spec.Randomized
	default:
		p.warnings = append(p.warnings, p.file+" has neither covert nor anonymity, so every relay is visible; write covert: [] if you mean that")
	}
}

func (p *parser) parseCovert(covert *yaml.Node) {
	n := p.network
	switch {
	case isOff(covert):
	case is(covert, "all"):
		n.Covert = n.Relays()
	default:
		ids, relays := p.distinctNodes(covert, "covert"), n.Relays()
		for _, id := range ids {
			if !relays.Has(id) {
				p.fail(covert, "%s cannot be covert: it is inside no path; the relays are %s", n.Nodes[id].Name, n.List(relays.Members()))
			}
		}
		n.Covert = topology.SetOf(ids...)
	}
}

func (p *parser) parseCover(top fields) {
	n, cover := p.network, top["cover"]
	switch {
	case cover == nil || isOff(cover):
	case is(cover, "all") || is(cover, "auto"):
		n.Cover, n.AutoCover = n.HeardTransmitters(), is(cover, "auto")
	case cover.Kind != yaml.SequenceNode:
		p.fail(cover, "cover must be auto, all, none, or a list such as [A, B]")
	default:
		for _, id := range p.distinctNodes(cover, "cover") {
			n.Cover.Add(id)
			if len(n.Nodes[id].Neighbours) == 0 {
				p.fail(cover, "%s cannot give cover: nobody hears it; give it a link, or write two_way: true", n.Nodes[id].Name)
			}
		}
	}
}

func (p *parser) parseObjective(top fields) {
	n, latency, bound := p.network, p.choice(top["objective"], "objective", "throughput", "latency") == "latency", top["max_loss"]
	switch {
	case latency && bound == nil:
		p.fail(top["objective"], "objective: latency needs a bound on each flow's loss; add, for example, max_loss: 0.05")
	case !latency && bound != nil:
		p.fail(bound, "max_loss needs objective: latency")
	case latency:
		n.MaxLoss = p.number(bound, "max_loss", 0.001, spec.LargestMaxLoss)
		for _, id := range n.Relays().Members() {
			if len(n.Nodes[id].Deadlines) != 1 {
				p.fail(bound, "with objective: latency, %s needs one deadline: the longest that the planner may choose", n.Nodes[id].Name)
			}
		}
	}
}

func (p *parser) parseStay(top fields) {
	p.network.KeepCovert = p.flag(top["keep_covert"], "keep_covert")
	if top["secret"] != nil && is(top["secret"], string(spec.Routes)) && p.network.Lasting > 0 {
		p.fail(top["secret"], "with lasting, the secret is who the lasting pair is; remove secret")
	}
	if top["stay"] != nil && p.network.Lasting > 0 {
		p.fail(top["stay"], "stay repeats a whole session, and lasting one flow; keep one of the two")
	}
	if top["stay"] != nil {
		p.network.Stay = p.number(top["stay"], "stay", 0, 0.999)
	} else if p.network.KeepCovert {
		p.fail(top["keep_covert"], "keep_covert applies while a session stays; add, for example, stay: 0.9")
	}
}

func (p *parser) parsePrice(top fields) {
	n, key := p.network, cmp.Or(top["max_price"], top["cover"])
	if top["max_price"] != nil {
		n.MaxPrice = p.number(key, "max_price", 1, spec.LargestMaxPrice)
	}
	switch {
	case n.MaxPrice == 0 && !n.AutoCover:
	case n.MaxPrice == 0 && top["anonymity"] == nil:
		p.fail(key, "cover: auto needs something to aim at; add anonymity: 0.8, or max_price: 12")
	case n.Strategy != "" && n.Strategy != spec.Randomized:
		p.fail(key, "max_price and cover: auto choose anew for each session, so they need strategy: randomized")
	}
	n.Highest = n.MaxPrice > 0 && top["anonymity"] == nil
}
