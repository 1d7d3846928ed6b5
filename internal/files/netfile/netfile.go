// Package netfile reads the network file. Every refusal names the file, the line
// and the cause.
package netfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"regexp"
	"strconv"

	"go.yaml.in/yaml/v3"

	"github.com/veilhop/veilhop/internal/files/recording"
	"github.com/veilhop/veilhop/internal/files/text"
	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/model/workload"
)

// Version is the newest format that this package reads.
const Version = 1

// A File is a network and the bytes that describe it.
type File struct {
	*spec.Network
	// Source is the file as it was written, except that each trace names one of Attachments.
	Source   []byte
	Warnings []string
	// Rate and Schedule are those of the nodes that have none of their own.
	Rate     float64
	Schedule schedule.Kind
	// Unaffected, in a file that With has made, names the nodes and links that keep a value of their own.
	Unaffected []string

	shelf *shelf
	// sources are the traces as they were written.
	sources []recording.Source
}

// Load reads the network file at path.
func Load(path string) (*File, error) {
	source, err := text.ReadFile(path)
	if err != nil {
		return nil, err
	}
	return Parse(path, source)
}

// Parse reads a network file. Name is used in errors, and its folder is where the paths of recordings count from.
func Parse(name string, source []byte) (*File, error) {
	return parseWith(newShelf(filepath.Dir(name)), name, source)
}

func parseWith(recordings *shelf, name string, source []byte) (*File, error) {
	root, err := decode(name, source)
	if err != nil {
		return nil, err
	}
	p := &parser{file: name, network: &spec.Network{Graph: &topology.Graph{}}, traffic: map[*yaml.Node]*workload.Traffic{}, shelf: recordings}
	if p.parse(root); p.err != nil {
		return nil, p.err
	}
	file := &File{Network: p.network, Warnings: p.warnings, Rate: p.rate, Schedule: p.kind, shelf: recordings}
	for _, t := range p.traces {
		file.sources = append(file.sources, t.source)
	}
	file.Source, err = p.storedSource(root, source)
	return file, err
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
		"two_way", "link", "cover", "tick", "mix", "objective", "max_loss", "stay", "keep_covert", "max_price", "eavesdropper", "traffic", "service", "secret")
	for _, key := range []string{"links", "sessions"} {
		if top[key] == nil {
			p.fail(root, "%s is missing; veilhop init writes a starting file", key)
		}
	}
	n := p.network
	n.Secret = spec.Secret(p.choice(top["secret"], "secret", string(spec.Routes), string(spec.Ends)))
	n.Pooled = p.choice(top["epochs"], "epochs", "lanes", "pooled") == "pooled"
	n.Fair = p.choice(top["allocation"], "allocation", "total", "fair") == "fair"
	n.Multicast = p.choice(top["medium"], "medium", "fanout", "multicast") == "multicast"
	steps := []func(fields){p.parseLinks, p.parseSessions, p.parseService, p.parseNodes, p.parseEavesdropper, p.parseCover, p.parseStrategy, p.parseObjective, p.parseStay, p.parsePrice}
	for _, step := range steps {
		if p.err == nil {
			step(top)
		}
	}
}

// checkVersion comes first, so that a newer file is not blamed for its keys.
func (p *parser) checkVersion(root *yaml.Node) {
	for _, e := range p.entries(root) {
		if e.key.Value == "version" && !isUnset(e.value) && !isNumber(e.value, Version) {
			p.fail(e.value, "version %q is not known; this release reads version %d", e.value.Value, Version)
		}
	}
}
