package dataset

import (
	"encoding/json"
	"slices"

	"github.com/veilhop/veilhop/internal/model/adversary"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/results/runfolder"
)

// details are the columns that tell sessions with the same paths apart. A table has those that its network needs, last.
type details struct{ replies, traffic bool }

func detailsOf(network *spec.Network) (d details) {
	for flow := range network.Flows {
		d.replies = d.replies || flow.Partner != 0
		d.traffic = d.traffic || flow.Traffic != nil
	}
	return d
}

// header adds their names to those of the other columns.
func (d details) header(names ...string) []string {
	if d.replies {
		names = append(names, "replies")
	}
	if d.traffic {
		names = append(names, "traffic")
	}
	return names
}

// fields adds those of a session to the other fields of its row.
func (d details) fields(session *runfolder.Session, fields ...string) []string {
	if d.replies {
		replies, _ := json.Marshal(append([]int{}, session.Replies...)) // numbers cannot fail
		fields = append(fields, string(replies))
	}
	if d.traffic {
		traffic := session.Traffic
		if traffic == nil {
			traffic = slices.Repeat([]string{adversary.Always}, len(session.Paths))
		}
		fields = append(fields, namesAsJSON(traffic))
	}
	return fields
}
