package runfolder

import (
	"fmt"
	"slices"
	"strings"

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
}

// A Draw is a Session as an index into the prior.
type Draw struct {
	Session int
	Covert  topology.Set
}

// Name returns a draw as it is stored.
func Name(network *topology.Network, d Draw) Session {
	s := Session{Covert: network.Names(d.Covert.Members())}
	for _, flow := range network.Sessions[d.Session].Flows {
		s.Paths = append(s.Paths, network.Names(flow.Path))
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
func (t *Truth) Resolve(network *topology.Network) ([]Draw, error) {
	index := map[string]int{}
	for s := range network.Sessions {
		index[Name(network, Draw{Session: s}).key()] = s
	}
	draws := make([]Draw, len(t.Sessions))
	for i, session := range t.Sessions {
		s, ok := index[session.key()]
		if !ok {
			return nil, fmt.Errorf("the paths of session %d are no session of the network file", i+1)
		}
		covert, err := network.Set(session.Covert)
		if err != nil {
			return nil, err
		}
		draws[i] = Draw{s, covert}
	}
	return draws, nil
}
