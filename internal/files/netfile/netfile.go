// Package netfile reads the network file. Every refusal names the file, the line
// and the cause.
package netfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"

	"go.yaml.in/yaml/v3"

	"github.com/veilhop/veilhop/internal/files/text"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// Version is the newest format that this package reads.
const Version = 1

// A File is a network and the bytes that describe it.
type File struct {
	*topology.Network
	Source   []byte
	Warnings []string
	// Unaffected, in a file that With has made, names the nodes and links that keep a value of their own.
	Unaffected []string
}

// Load reads the network file at path.
func Load(path string) (*File, error) {
	source, err := text.ReadFile(path)
	if err != nil {
		return nil, err
	}
	return Parse(path, source)
}

// Parse reads a network file. Name is used in errors.
func Parse(name string, source []byte) (*File, error) {
	root, err := decode(name, source)
	if err != nil {
		return nil, err
	}
	p := &parser{file: name, network: &topology.Network{}}
	if p.parse(root); p.err != nil {
		return nil, p.err
	}
	return &File{Network: p.network, Source: source, Warnings: p.warnings}, nil
}

// decode returns the file's one document, with its aliases expanded.
func decode(name string, source []byte) (*yaml.Node, error) {
	data, err := text.ForYAML(source)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	var root, extra yaml.Node
	decoder := yaml.NewDecoder(bytes.NewReader(data))
	if err := decoder.Decode(&root); errors.Is(err, io.EOF) {
		return nil, fmt.Errorf("%s:1: the file is empty; veilhop init writes a starting file", name)
	} else if err != nil {
		return nil, syntaxError(name, err)
	}
	if err := decoder.Decode(&extra); err == nil && extra.Content[0].Tag != nullTag {
		return nil, fmt.Errorf("%s:%d: a second YAML document begins here; a file holds one network", name, extra.Line)
	} else if err != nil && !errors.Is(err, io.EOF) {
		return nil, syntaxError(name, err)
	}
	p := &parser{file: name}
	p.checkExpansion(&root)
	return root.Content[0], p.err
}

var yamlError = regexp.MustCompile(`(?s)^yaml: (?:line (\d+): )?(.*)`)

func syntaxError(name string, err error) error {
	m := yamlError.FindStringSubmatch(err.Error())
	if m == nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	line, _ := strconv.Atoi(m[1])
	return fmt.Errorf("%s:%d: not valid YAML: %s; check brackets and quotes, and indent with spaces", name, max(line, 1), m[2])
}

func (p *parser) parse(root *yaml.Node) {
	p.checkVersion(root)
	top := p.fields(root, "version", "rate", "deadline", "mean_delay", "schedule", "links", "nodes", "sessions",
		"covert", "anonymity", "strategy", "epochs", "allocation", "medium", "fec",
		"two_way", "link", "cover", "tick", "mix", "objective", "max_loss", "stay", "keep_covert")
	for _, key := range []string{"links", "sessions"} {
		if top[key] == nil {
			p.fail(root, "%s is missing; veilhop init writes a starting file", key)
		}
	}
	n := p.network
	n.Pooled = p.choice(top["epochs"], "epochs", "lanes", "pooled") == "pooled"
	n.Fair = p.choice(top["allocation"], "allocation", "total", "fair") == "fair"
	n.Multicast = p.choice(top["medium"], "medium", "fanout", "multicast") == "multicast"
	steps := []func(fields){p.parseLinks, p.parseSessions, p.parseNodes, p.parseCover, p.parseStrategy, p.parseObjective, p.parseStay}
	for _, step := range steps {
		if p.err == nil {
			step(top)
		}
	}
}

// checkVersion comes first, so that a newer file is not blamed for its keys.
func (p *parser) checkVersion(root *yaml.Node) {
	for _, e := range p.entries(root) {
		if e.key.Value == "version" && p.scalar(e.value, "version") != strconv.Itoa(Version) {
			p.fail(e.value, "version %q is not known; this release reads version %d", e.value.Value, Version)
		}
	}
}

func (p *parser) parseStrategy(top fields) {
	n, covert, anonymity := p.network, top["covert"], top["anonymity"]
	switch {
	case covert != nil && anonymity != nil:
		p.fail(anonymity, "covert and anonymity exclude each other: fix the set, or let the planner choose")
	case anonymity != nil:
		n.Anonymity = p.number(anonymity, "anonymity", 0, 1)
		n.Strategy = topology.Strategy(p.choice(top["strategy"], "strategy",
			string(topology.Randomized), string(topology.TimeShared), string(topology.Deterministic)))
	case top["strategy"] != nil:
		p.fail(top["strategy"], "strategy says how to reach an anonymity; add, for example, anonymity: 0.8")
	case covert == nil:
		p.warnings = append(p.warnings, p.file+" has neither covert nor anonymity, so every relay is visible; write covert: [] if you mean that")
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
	case cover == nil || is(cover, "none"):
	case is(cover, "all"):
		n.Cover = n.Transmitters()
	case cover.Kind != yaml.SequenceNode:
		p.fail(cover, "cover must be all, none, or a list such as [A, B]")
	default:
		for _, id := range p.distinctNodes(cover, "cover") {
			if n.Cover.Add(id); len(n.Nodes[id].Neighbours) == 0 {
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
		n.MaxLoss = p.number(bound, "max_loss", 0.001, 0.9)
		for _, id := range n.Relays().Members() {
			if len(n.Nodes[id].Deadlines) != 1 {
				p.fail(bound, "with objective: latency, %s needs one deadline: the longest that the planner may choose", n.Nodes[id].Name)
			}
		}
	}
}

func (p *parser) parseStay(top fields) {
	if top["stay"] != nil {
		p.network.Stay = p.number(top["stay"], "stay", 0, 0.999)
	} else if top["keep_covert"] != nil {
		p.fail(top["keep_covert"], "keep_covert applies while a session stays; add, for example, stay: 0.9")
	}
	p.network.KeepCovert = p.flag(top["keep_covert"], "keep_covert")
}
