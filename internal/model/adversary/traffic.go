package adversary

import (
	"fmt"
	"strings"

	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/model/workload"
)

// Always is the traffic of a source that always has data.
const Always = "always"

// Spell writes traffic with the keys of a network file. Stored runs depend on that spelling.
func Spell(t *workload.Traffic) string {
	var keys []string
	switch {
	case t == nil:
		return Always
	case t.Idle():
		return "idle"
	case t.Library != nil:
		keys = append(keys, "trace: "+t.Library.Name)
	case t.Every > 0:
		keys = append(keys, fmt.Sprintf("every: %v, bytes: %d", t.Every, t.Bytes))
	default:
		keys = append(keys, fmt.Sprintf("poisson: %v, bytes: %d", t.Poisson, t.Bytes))
	}
	if t.Turns {
		keys = append(keys, fmt.Sprintf("replay: turns, timeout: %v", t.Timeout))
	}
	if t.Pause > 0 {
		keys = append(keys, fmt.Sprintf("pause: %v", t.Pause))
	}
	if t.MaxWait > 0 {
		keys = append(keys, fmt.Sprintf("max_wait: %v", t.MaxWait))
	}
	return "{" + strings.Join(keys, ", ") + "}"
}

// TrafficOf returns a string that two flows share only if their sources have data at the same times, in
// distribution. It is empty for a source that always has data.
func TrafficOf(flow *topology.Flow) string {
	switch {
	case !flow.HasMessages():
		return ""
	case IsIdle(flow):
		return "idle"
	case !flow.Synthetic():
		return fmt.Sprintf("tunnel %q %q %v", flow.Listen, flow.Answers, flow.Repair)
	case flow.Traffic.Library == nil:
		return fmt.Sprint(Spell(flow.Traffic), flow.Repair)
	}
	return fmt.Sprint(Spell(flow.Traffic), flow.Direction(), flow.Repair)
}

// IsIdle reports whether a flow surely has no data. A tunnel's traffic is only what to expect.
func IsIdle(flow *topology.Flow) bool {
	return flow.Synthetic() && flow.Traffic != nil && flow.Traffic.Idle()
}

// waitsForPartner reports whether a flow's data may depend on when those of its partner arrive.
func waitsForPartner(flow *topology.Flow) bool {
	return flow.Partner != 0 && (!flow.Synthetic() || flow.Traffic != nil && flow.Traffic.Turns)
}

// showsItsCode reports whether the number of a flow's data cells depends on a code that was sized for its whole path.
func showsItsCode(flow *topology.Flow) bool {
	return flow.HasMessages() && !IsIdle(flow) && flow.Repair.ResidualLoss > 0
}

// isReply reports whether a flow answers another.
func isReply(flow *topology.Flow) bool { return flow.Direction() == workload.Back }
