package netfile

import (
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/pkg/fec"
)

// defaultRepair applies to tunnels, and to synthetic flows once fec is written.
var defaultRepair = topology.Repair{ResidualLoss: 0.001, Latency: 200 * time.Millisecond}

// repairOf lays a flow's own fec over the file's, and that over the defaults.
func (p *parser) repairOf(flow *topology.Flow, file, own *yaml.Node) topology.Repair {
	repair, on := defaultRepair, !flow.Synthetic()
	for _, n := range []*yaml.Node{file, own} {
		switch {
		case n == nil:
		case n.Kind == yaml.MappingNode:
			on = true
			p.parseRepair(&repair, n)
		case isOn(n) || isOff(n):
			on = isOn(n)
		default:
			p.fail(n, "fec is %q; it must be on, off, or a wish such as {residual_loss: 0.001}", n.Value)
		}
	}
	if !on {
		repair.ResidualLoss, repair.Data, repair.Parity = 0, 0, 0
	}
	return repair
}

func (p *parser) parseRepair(repair *topology.Repair, n *yaml.Node) {
	f := p.fields(n, "residual_loss", "latency", "link_loss", "data", "parity")
	switch {
	case (f["data"] == nil) != (f["parity"] == nil):
		p.fail(n, "a code of your own needs both data and parity, as in {data: 4, parity: 2}")
	case f["data"] != nil && f["residual_loss"] != nil:
		p.fail(n, "residual_loss asks the planner for a code, and data and parity give one; keep one of the two")
	case f["data"] != nil:
		repair.ResidualLoss = 0
		repair.Data = p.whole(f["data"], "data", 1, fec.ShortBlock-1)
		repair.Parity = p.whole(f["parity"], "parity", 1, fec.ShortBlock-repair.Data)
	case f["residual_loss"] != nil:
		repair.ResidualLoss = p.number(f["residual_loss"], "residual_loss", 1e-9, 0.5)
		repair.Data, repair.Parity = 0, 0
	}
	if f["latency"] != nil {
		repair.Latency = p.duration(f["latency"], "latency")
	}
	if f["link_loss"] != nil {
		repair.LinkLoss = p.number(f["link_loss"], "link_loss", 0, 0.5)
	}
}
