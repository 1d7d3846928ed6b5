package learner

import (
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/model/adversary"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/model/workload"
)

// A Kind is a class of flows that have the same traffic, and of which either all or none are replies. Where
// a prior has several, a flow gives its roles twice: as any flow, and as one of its kind. So a statistic can
// tell sessions apart that have the same paths.
type Kind uint8

// AnyFlow is the kind of every flow.
const AnyFlow Kind = 0

// mostKinds bounds the work. Any more share the last.
const mostKinds = 8

// kinds numbers those of a prior, from 1. It is empty if all flows are of one kind.
type kinds struct {
	numbers map[kindKey]Kind
	// names is by Kind, from 1, and goes on from "a flow".
	names []string
}

// A kindKey is what two flows of a kind share.
type kindKey struct {
	traffic   workload.Traffic
	saturated bool
	// listen and answers name a tunnel, whose application has traffic of its own.
	listen, answers string
	direction       workload.Direction
}

func keyOf(flow *topology.Flow) kindKey {
	key := kindKey{saturated: !flow.HasMessages(), listen: flow.Listen, answers: flow.Answers, direction: flow.Direction()}
	if flow.Traffic != nil {
		key.traffic = *flow.Traffic
	}
	return key
}

func kindsOf(network *spec.Network) kinds {
	k := kinds{numbers: map[kindKey]Kind{}}
	for flow := range network.Flows {
		key := keyOf(flow)
		switch {
		case k.numbers[key] != AnyFlow:
			continue
		case len(k.names) == mostKinds:
			k.names[mostKinds-1] = "of certain traffic"
		default:
			k.names = append(k.names, nameOf(flow))
		}
		k.numbers[key] = Kind(len(k.names))
	}
	if len(k.names) < 2 || !network.HasSecret() {
		return kinds{}
	}
	return k
}

func nameOf(flow *topology.Flow) string {
	var name string
	switch {
	case !flow.HasMessages():
		name = "that always has data"
	case adversary.IsIdle(flow):
		name = "that is idle"
	case flow.Listen != "":
		name = "of the tunnel at " + flow.Listen
	case flow.Answers != "":
		name = "of the tunnel at " + flow.Answers
	default:
		name = "with the traffic " + adversary.Spell(flow.Traffic)
	}
	switch {
	case flow.Partner > 0:
		return name + ", from the caller"
	case flow.Partner < 0 || flow.Answers != "":
		return name + ", back to the caller"
	}
	return name
}

// of returns the kinds under which a flow gives its roles.
func (k *kinds) of(flow *topology.Flow) []Kind {
	if len(k.names) == 0 {
		return []Kind{AnyFlow}
	}
	return []Kind{AnyFlow, k.numbers[keyOf(flow)]}
}

// HasKinds reports whether the prior's flows are of several.
func (f *Features) HasKinds() bool { return len(f.kinds.names) > 0 }

// periodsOf returns those of the prior's periodic messages.
func periodsOf(network *spec.Network) (periods []time.Duration) {
	for flow := range network.Flows {
		if flow.Traffic != nil && flow.Traffic.Every > 0 && len(periods) < mostKinds && !slices.Contains(periods, flow.Traffic.Every) {
			periods = append(periods, flow.Traffic.Every)
		}
	}
	return periods
}
