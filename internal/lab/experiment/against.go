package experiment

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"

	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/files/netfile"
	"github.com/veilhop/veilhop/internal/model/adversary"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/results/runfolder"
)

// A rescoring puts another adversary before a run that has taken place.
type rescoring struct {
	ran runfolder.Public
	// asked is the value of the key eavesdropper, and network the run's with that adversary.
	asked   string
	network *spec.Network
}

// against returns what another adversary has of a run. Its planned α is what the run's strategy leaves hidden from that one.
func (a Analysis) against(ran runfolder.Public) (other runfolder.Public, warnings []string, err error) {
	r := &rescoring{ran: ran, asked: asMapping(a.Eavesdropper)}
	warnings, err = r.parse()
	if err != nil {
		return other, nil, fmt.Errorf("--eavesdropper: %w", err)
	}
	if sameAdversary(r.network, ran.Network) {
		return ran, warnings, nil
	}
	if err := r.checkCorrupt(); err != nil {
		return other, nil, err
	}
	ages, err := r.ages(a.Dir)
	if err != nil {
		return other, nil, err
	}
	file, facts := *ran.File, *ran.Facts
	file.Network = r.network
	facts.Inside = r.insides(ages)
	facts.Reassess(r.network, ran.Strategy)
	return runfolder.Public{File: &file, Facts: &facts, Strategy: ran.Strategy}, warnings, nil
}

// asMapping adds the braces that a user may leave out.
func asMapping(value string) string {
	value = strings.TrimSpace(value)
	switch {
	case value == "none":
		return "{}"
	case strings.HasPrefix(value, "{"):
		return value
	}
	return "{" + value + "}"
}

// parse takes only the adversary from the changed file, in which cover: all and cover: auto would mean other nodes.
func (r *rescoring) parse() (warnings []string, err error) {
	changed, err := r.ran.With("", []netfile.Override{{Key: "eavesdropper", Value: r.asked}})
	if err != nil {
		return nil, netfile.WithoutLine(err)
	}
	marks, marked := changed.Adversary.Marks, r.ran.Adversary.Marks
	switch {
	case len(marks.Links) > 0 && !reflect.DeepEqual(marks, marked):
		return nil, errors.New("these marks did not run, and a mark changes the traffic; " + r.remedy())
	case len(marks.Links) == 0 && len(marked.Links) > 0:
		warnings = append(warnings, "the run's marks shaped its traffic, so this adversary has them too; to do without them, "+r.remedy())
	}
	r.network = r.ran.Against(changed.Adversary)
	r.network.Unknown = changed.Unknown
	return warnings, nil
}

func (r *rescoring) remedy() string {
	return fmt.Sprintf("run or simulate the network with --set 'eavesdropper=%s', which also plans for it", r.asked)
}

func sameAdversary(a, b *spec.Network) bool {
	return reflect.DeepEqual(a.Adversary, b.Adversary) && reflect.DeepEqual(a.Unknown, b.Unknown)
}

// checkCorrupt refuses corrupt nodes whose data the run did not note. Nodes can be drawn from those that told only if
// that leaves every set equally likely.
func (r *rescoring) checkCorrupt() error {
	const cause = "a node notes when data reach it only while it is corrupt"
	told, drawn := r.ran.Adversary.Corrupt, r.ran.Unknown
	untold := r.network.Adversary.Corrupt.Without(told)
	if !untold.Empty() {
		return fmt.Errorf("the run did not record the data at %s in every session: %s; %s", r.ran.List(untold.Members()), cause, r.remedy())
	}
	asked := r.network.Unknown
	switch {
	case asked == nil || asked.Corrupt == 0:
	case drawn != nil && asked.Corrupt <= drawn.Corrupt:
	case len(told.Members()) == len(r.ran.Nodes):
	default:
		return fmt.Errorf("the run did not record the data at %d of its nodes drawn at random: %s; %s", asked.Corrupt, cause, r.remedy())
	}
	return nil
}

// ages returns that of the lasting flow in each session, where the adversary is drawn once for each life. They are no
// secret, but only the truth has them.
func (r *rescoring) ages(dir string) ([]int, error) {
	ages := make([]int, len(r.ran.Facts.Windows))
	if r.network.Lasting == 0 || r.network.Unknown == nil {
		return ages, nil
	}
	draws, err := r.ran.Reveal(dir)
	for i, d := range draws {
		ages[i] = d.Lasting.Age
	}
	return ages, err
}

// insides returns what the adversary knows of each session beyond the air. The same run gives the same nodes.
func (r *rescoring) insides(ages []int) []public.Inside {
	windows := r.ran.Facts.Windows
	insides := make([]public.Inside, len(windows))
	a := r.network.Adversary
	for i := range insides {
		var recorded public.Inside
		if i < len(r.ran.Facts.Inside) {
			recorded = r.ran.Facts.Inside[i]
		}
		if r.network.Unknown != nil {
			if i == 0 || ages[i] <= 1 {
				const stream = 0x616761696e7374 // which no other draw uses
				a = r.draw(recorded.Adversary(r.ran.Network).Corrupt, rand.New(rand.NewPCG(stream, uint64(windows[i].Start.UnixNano()))))
			}
			insides[i].Nodes = public.NodesOf(r.network, a)
		}
		corrupt := r.network.Names(a.Corrupt.Members())
		insides[i].Keys = recorded.Keys
		insides[i].Sights = slices.DeleteFunc(slices.Clone(recorded.Sights), func(s public.Sight) bool { return !slices.Contains(corrupt, s.Node) })
	}
	return insides
}

// draw takes the corrupt nodes from those that told.
func (r *rescoring) draw(told topology.Set, rng *rand.Rand) adversary.Adversary {
	graph, unknown := r.network.Graph, r.network.Unknown
	outside := adversary.Unknown{Hears: unknown.Hears}
	heard := graph.Transmitters().Without(outside.Draw(graph, rng).Unheard)
	candidates := told.Members()
	rng.Shuffle(len(candidates), reflect.Swapper(candidates))
	return adversary.Listening(graph, heard, topology.SetOf(candidates[:unknown.Corrupt]...))
}
