package netfile

import (
	"go.yaml.in/yaml/v3"

	"github.com/veilhop/veilhop/internal/model/workload"
)

func (p *parser) parseLibrary(n *yaml.Node, _ fields) *workload.Library {
	p.fail(n, "recordings cannot be read yet")
	return nil
}
