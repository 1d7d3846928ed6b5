package netfile

import (
	"slices"

	"go.yaml.in/yaml/v3"

	"github.com/veilhop/veilhop/internal/files/recording"
	"github.com/veilhop/veilhop/internal/model/workload"
)

// sourceKeys say how to read a trace, and are of no more use once it is stored.
var sourceKeys = []string{"replies", "client", "server", "format", "bytes"}

// A trace is the value of traffic that names some recordings.
type trace struct {
	traffic *yaml.Node
	source  recording.Source
	library *workload.Library
}

func (p *parser) parseLibrary(n *yaml.Node, f fields) *workload.Library {
	text := func(key string) string {
		if f[key] == nil {
			return ""
		}
		return p.scalar(f[key], key)
	}
	source := recording.Source{Path: text("trace"), Replies: text("replies"), Client: text("client"), Server: text("server"), Format: text("format")}
	if f["bytes"] != nil {
		source.Bytes = p.whole(f["bytes"], "bytes", 1, workload.MaxBytes)
	}
	if f["replies"] != nil && (isOn(f["replies"]) || isOff(f["replies"])) {
		p.fail(f["replies"], "in traffic, replies names the capture of the other direction; for flows that talk both ways, write replies: true under sessions")
	}
	if p.err != nil {
		return nil
	}
	book, err := p.shelf.get(source)
	if err != nil {
		p.fail(f["trace"], "%w", err)
		return nil
	}
	if source.Path == book.library.Name && source != (recording.Source{Path: source.Path}) {
		p.fail(n, "these recordings have been read already, so only trace can choose others; set it too, or change the network file")
	}
	p.traces = append(p.traces, trace{n, source, book.library})
	if !slices.Contains(p.network.Libraries, book.library) {
		p.network.Libraries = append(p.network.Libraries, book.library)
		p.warnings = append(p.warnings, book.notes...)
		p.checkLibraries(f["trace"])
	}
	return book.library
}

func (p *parser) checkLibraries(at *yaml.Node) {
	var recordings, messages int
	for _, library := range p.network.Libraries {
		recordings += len(library.Recordings)
		for _, r := range library.Recordings {
			messages += len(r)
		}
	}
	if recordings > workload.MaxRecordings || messages > workload.MaxMessages {
		p.fail(at, "the file's traces have %d recordings and %d messages in all, and the limits are %d and %d", recordings, messages, workload.MaxRecordings, workload.MaxMessages)
	}
}

// storedSource returns the file as a folder keeps it: each trace names its stored recordings, and no address is left.
func (p *parser) storedSource(root *yaml.Node, source []byte) ([]byte, error) {
	changed := false
	for _, t := range p.traces {
		var kept []*yaml.Node
		for pair := range slices.Chunk(t.traffic.Content, 2) {
			switch key := pair[0].Value; {
			case slices.Contains(sourceKeys, key):
				changed = true
			case key == "trace":
				changed = changed || pair[1].Value != t.library.Name
				kept = append(kept, pair[0], &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: t.library.Name})
			default:
				kept = append(kept, pair...)
			}
		}
		t.traffic.Content = kept
	}
	if !changed {
		return source, nil
	}
	return yaml.Marshal(clone(root))
}
