package runfolder

import (
	"fmt"
	"slices"
	"strings"

	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// Truth lists the sessions that ran, in the order of facts.Facts.Windows.
type Truth struct {
	Format int `json:"format"`
	// Seed reproduces a simulated run, and so reveals its sessions.
	Seed     *uint64   `json:"seed,omitempty"`
	Sessions []Session `json:"sessions"`
}

// A Session is the paths that were in use, and the relays that were covert.
type Session struct {
	Paths  [][]string `json:"paths"`
	Covert []string   `json:"covert"`
	// Cover, with cover: auto, holds the nodes that gave cover unless a path needed them.
	Cover []string `json:"cover,omitempty"`
}

// Name returns a draw as it is stored.
func Name(network *spec.Network, d topology.Draw) Session {
	session := network.Session(d.Entries)
	s := Session{Covert: network.Names(d.Covert.Members())}
	for _, flow := range session.Flows {
		s.Paths = append(s.Paths, network.Names(flow.Path))
	}
	if network.AutoCover {
		s.Cover = network.Names(d.Cover.Members())
	}
	return s
}

func (s Session) key() string {
	var paths []string
	for _, path := range s.Paths {
		paths = append(paths, strings.Join(path, "\t"))
	}
	slices.Sort(paths)
	return strings.Join(paths, "\n")
}

// Resolve finds each session in the network's prior.
func (t *Truth) Resolve(network *spec.Network) ([]topology.Draw, error) {
	index := map[string]int{}
	for s := range network.Prior.Entries() {
		index[Name(network, topology.Draw{Entries: []int{s}}).key()] = s
	}
	draws := make([]topology.Draw, len(t.Sessions))
	for i, session := range t.Sessions {
		d, size := &draws[i], max(len(session.Paths), 1)
		if !network.Prior.Listed() {
			size = 1
		}
		for paths := range slices.Chunk(session.Paths, size) {
			if s, ok := index[Session{Paths: paths}.key()]; ok && !slices.Contains(d.Entries, s) {
				d.Entries = append(d.Entries, s)
			}
		}
		if slices.Sort(d.Entries); len(d.Entries) != network.Prior.Size() {
			return nil, fmt.Errorf("the paths of session %d are no session of the network file", i+1)
		}
		var err error
		if d.Choice, err = network.Choice(session.Covert, session.Cover); err != nil {
			return nil, err
		}
	}
	return draws, nil
}
