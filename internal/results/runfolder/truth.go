package runfolder

import (
	"fmt"
	"slices"
	"strings"

	"github.com/veilhop/veilhop/internal/model/adversary"
	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/prior"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/model/workload"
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
	Paths [][]string `json:"paths"`
	// Replies holds the places in Paths, from 0, of those that answer another. They say who called.
	Replies []int `json:"replies,omitempty"`
	// Traffic is indexed like Paths. It is left out if every source always has data.
	Traffic []string `json:"traffic,omitempty"`
	Covert  []string `json:"covert"`
	// Cover, with cover: auto, holds the nodes that gave cover unless a path needed them.
	Cover []string `json:"cover,omitempty"`
	// Own, with cover that belongs to each flow, holds each one's place in its row of the strategy.
	Own     []int    `json:"own_options,omitempty"`
	Lasting *Lasting `json:"lasting,omitempty"`
}

// Lasting names the flow that goes on from session to session.
type Lasting struct {
	// Flow is its place among the session's, from 0 and with replies not counted. Age is 1 in its first session.
	Flow int `json:"flow"`
	Age  int `json:"age"`
}

// Name returns a draw as it is stored.
func Name(network *spec.Network, d topology.Draw) Session {
	flows := network.Session(d.Entries).Flows
	s := Session{Covert: network.Names(d.Covert.Members())}
	hasTraffic := slices.ContainsFunc(flows, func(f topology.Flow) bool { return f.Traffic != nil })
	for f, flow := range flows {
		s.Paths = append(s.Paths, network.Names(flow.Path))
		if flow.Direction() == workload.Back {
			s.Replies = append(s.Replies, f)
		}
		if hasTraffic {
			s.Traffic = append(s.Traffic, adversary.Spell(flow.Traffic))
		}
	}
	if network.AutoCover {
		s.Cover = network.Names(d.Cover.Members())
	}
	s.Own = d.Own
	if d.Lasting.Age > 0 {
		s.Lasting = &Lasting{Flow: slices.Index(d.Entries, d.Lasting.Entry), Age: d.Lasting.Age}
	}
	return s
}

// flowKeys returns, for each path, a string that only equal flows share.
func (s *Session) flowKeys() []string {
	keys := make([]string, len(s.Paths))
	for f, path := range s.Paths {
		keys[f] = strings.Join(path, "\t")
		if slices.Contains(s.Replies, f) {
			keys[f] += "\t\treply"
		}
		if f < len(s.Traffic) && s.Traffic[f] != adversary.Always {
			keys[f] += "\t\t" + s.Traffic[f]
		}
	}
	return keys
}

func keyOf(flowKeys []string) string {
	return strings.Join(slices.Sorted(slices.Values(flowKeys)), "\n")
}

// entryKeys returns those of the session's entries. Unless the prior is listed, each is a path and the replies after it.
func (s *Session) entryKeys(p prior.Prior) (keys []string) {
	flows, start := s.flowKeys(), 0
	if p.Listed() {
		return []string{keyOf(flows)}
	}
	for end := 1; end <= len(flows); end++ {
		if end == len(flows) || !slices.Contains(s.Replies, end) {
			keys = append(keys, keyOf(flows[start:end]))
			start = end
		}
	}
	return keys
}

// Resolve finds each session in the network's prior.
func (t *Truth) Resolve(network *spec.Network) ([]topology.Draw, error) {
	index := map[string]int{}
	for e := range network.Prior.Entries() {
		entry := Name(network, topology.Draw{Entries: []int{e}})
		index[keyOf(entry.flowKeys())] = e
	}
	draws := make([]topology.Draw, len(t.Sessions))
	for i, session := range t.Sessions {
		d, keys := &draws[i], session.entryKeys(network.Prior)
		for _, key := range keys {
			e, known := index[key]
			if known && !slices.Contains(d.Entries, e) {
				d.Entries = append(d.Entries, e)
			}
		}
		slices.Sort(d.Entries)
		if len(d.Entries) != len(keys) || len(keys) != network.Prior.Size() {
			return nil, fmt.Errorf("the paths of session %d are no session of the network file", i+1)
		}
		var err error
		d.Choice, err = network.Choice(session.Covert, session.Cover)
		if err != nil {
			return nil, err
		}
		d.Own = session.Own
		if life := session.Lasting; life != nil && life.Flow >= 0 && life.Flow < len(d.Entries) {
			d.Lasting = topology.Lasting{Entry: d.Entries[life.Flow], Age: life.Age}
		}
		if network.Lasting > 0 && network.HasSecret() && (d.Lasting.Age < 1 || d.Lasting.Age > network.Lasting) {
			return nil, fmt.Errorf("session %d does not say which flow lasts, and for how long it has", i+1)
		}
	}
	return draws, nil
}

// CheckOptions refuses draws that name no options of a strategy whose cover belongs to each flow.
func CheckOptions(draws []topology.Draw, strategy law.Strategy) error {
	for i, d := range draws {
		known := len(d.Own) == len(d.Entries)
		for k := 0; known && k < len(d.Own); k++ {
			known = d.Own[k] >= 0 && d.Own[k] < len(strategy[d.Entries[k]])
		}
		if !known {
			return fmt.Errorf("the own_options of session %d are not those of the run's strategy", i+1)
		}
	}
	return nil
}
